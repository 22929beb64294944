"""llm-uq config"""

from typing import Annotated, Literal

from typer import Argument


def config(name: Annotated[Literal["paper"], Argument(help="Which one.")]) -> None:
    """Print the config of the SENECA paper's benchmark: llm-uq config paper > paper.yaml"""
    from importlib.resources import files
    from pathlib import Path

    installed = Path(str(files("llm_uq")), "config_files")
    folder = installed if installed.is_dir() else installed.parents[1] / "configs"
    # In the repository it lies a folder below its results.
    print((folder / f"{name}.yaml").read_text(encoding="utf-8").replace("out: ../", "out: "), end="")
