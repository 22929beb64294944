"""Read a YAML config, within limits, with errors that name the line."""

import re
from pathlib import Path
from typing import Any

import yaml

from llm_uq import limits
from llm_uq.errors import UsageError
from llm_uq.inputs.text_files import check_file, read_text
from llm_uq.pipeline.settings.config import Config
from llm_uq.settings import validate


class _Loader(yaml.SafeLoader):
    """Loader keeps what YAML 1.1 would mangle as text: no, on, 007, 12:30 and dates.

    Refuses repeated keys.
    """

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        tag = str(super().resolve(kind, value, implicit))  # type: ignore[no-untyped-call, unused-ignore]
        is_mangled = (
            tag.endswith(":timestamp")
            or (tag.endswith(":bool") and value.lower() not in ("true", "false"))
            or (tag.endswith((":int", ":float")) and re.match(r"0\d|.*:", value))
        )
        return self.DEFAULT_SCALAR_TAG if is_mangled else tag

    def check_keys(self, node: yaml.Node, seen_nodes: set[int]) -> None:
        if id(node) in seen_nodes or isinstance(node, yaml.ScalarNode):
            return
        seen_nodes.add(id(node))
        keys: set[str] = set()
        for child in node.value:
            if isinstance(node, yaml.MappingNode):
                key, child = child
                if isinstance(key.value, str) and key.value in keys:
                    raise yaml.MarkedYAMLError(
                        problem=f"'{key.value}' appears twice", problem_mark=key.start_mark
                    )
                keys.add(str(key.value))
            self.check_keys(child, seen_nodes)


def read_config(path: Path) -> Config:
    check_file(path)
    size = path.stat().st_size
    if size > limits.MAX_CONFIG_BYTES:
        raise UsageError(
            f"{path} has {size:,} bytes, over the limit of {limits.MAX_CONFIG_BYTES:,}. Is it the config?"
        )
    config = validate(Config, parse_yaml(read_text(path), str(path)), str(path))
    return config.model_copy(update={"out": config.out or f"runs/{path.stem}"}).anchored(path.parent)


def parse_yaml(text: str, path: str) -> Any:
    """Read YAML. `path` says in errors where it came from."""
    try:
        _check_size(text, path)
        loader = _Loader(text)
        node = loader.get_single_node()
        if node is None:
            raise UsageError(f"{path} is empty. Start from one of the examples in configs/.")
        loader.check_keys(node, set())
        return loader.construct_document(node)
    except (yaml.YAMLError, ValueError) as error:
        if isinstance(error, UsageError):
            raise
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        raise UsageError(
            f"{path}{f', line {mark.line + 1}' if mark else ''}: not valid YAML ({problem}). Indent with "
            "spaces, and quote text that holds ':', '#' or braces."
        ) from None


def _check_size(text: str, path: str) -> None:
    """Count values as aliases would expand them, before anything is built."""
    sizes: dict[str | None, int] = {}
    open_nodes: list[tuple[str | None, int]] = []
    total = 0
    for event in yaml.parse(text, Loader=yaml.SafeLoader):
        if isinstance(event, yaml.AliasEvent):
            is_inside_itself = any(anchor == event.anchor for anchor, _ in open_nodes)
            total += limits.MAX_CONFIG_VALUES if is_inside_itself else sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append((event.anchor, total))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_nodes.pop()
            sizes[anchor] = total - before
        total += 1
        if total > limits.MAX_CONFIG_VALUES or len(open_nodes) > limits.MAX_NESTING:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise UsageError(
                f"{path}, line {line}: past the limit of {limits.MAX_CONFIG_VALUES:,} "
                f"values (aliases expanded) or {limits.MAX_NESTING} levels of nesting. Simplify the config."
            )
