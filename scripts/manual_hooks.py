"""MkDocs hooks that add the results, the changelog and the commands' own help to the manual."""

import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files
from typer.main import get_command

from llm_uq.cli import app

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: Any) -> Files:
    """Add the files that lie outside docs/."""
    for path in [ROOT / "CHANGELOG.md", *(ROOT / "results").rglob("*.*")]:
        if path.is_file() and path.suffix not in (".pyc", ".xz"):
            name = path.relative_to(ROOT).as_posix()
            files.append(File.generated(config, name, abs_src_path=str(path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Point links at the site's layout, in which docs/ is the top. Add the help to the page of commands."""
    if page.file.src_uri == "commands.md":
        markdown += "\n".join(describe(get_command(app), "llm-uq"))
    if page.file.src_uri.startswith("results/"):
        return markdown.replace("](../docs/", "](../")
    return markdown.replace("](../results/", "](results/").replace("](docs/", "](")


def describe(command: Any, name: str) -> Iterator[str]:
    """Yield the lines of Markdown that describe a command, or each command of a group."""
    if hasattr(command, "commands"):
        for word, each in command.commands.items():
            yield from describe(each, f"{name} {word}")
        return
    yield from ["", f"## {name}", "", inspect.cleandoc(command.help), ""]
    yield from ["| Argument or flag | Default | Meaning |", "|---|---|---|"]
    for parameter in command.params:
        is_flag = parameter.opts[0].startswith("-")
        spelled = f"{parameter.opts[0]} {parameter.metavar or ''}" if is_flag else parameter.name.upper()
        default = "" if parameter.default is None or parameter.default is False else f"`{parameter.default}`"
        shown = spelled.strip().replace("|", " or ")
        yield f"| `{shown}` | {default} | {(parameter.help or '').replace('|', 'or')} |"
