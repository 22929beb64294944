"""llm-uq demo"""

from pathlib import Path
from typing import Annotated

from typer import Option

from llm_uq.cli import options

_NEXT = """For a real benchmark, serve a model with vLLM or any OpenAI-compatible server, then:
  {install}
  llm-uq run --questions squad_v2 --model NAME --base-url http://localhost:8000/v1 --out runs/first"""


def demo(
    limit: options.Limit = None,
    out: Annotated[Path, Option(metavar="DIR", help="The run's folder.")] = Path("runs/demo"),
    model: Annotated[
        str | None,
        Option(metavar="NAME", help="In place of SmolLM2: a Hugging Face model, its folder or a .gguf file."),
    ] = None,
) -> bool:
    """Run the SENECA paper's pipeline on 40 questions, with small real models. Needs no key or GPU."""
    from importlib.resources import as_file, files

    from llm_uq.cli.run import run_to_the_end
    from llm_uq.cli.target import Flags
    from llm_uq.extras import install_line, require_extra
    from llm_uq.generation.model import DEMO_MODEL, is_embedded
    from llm_uq.pipeline.storage.opening import prepare
    from llm_uq.report.console import say
    from llm_uq.terminal import log

    require_extra("nli", "The demo", "torch", "transformers")
    name = model or DEMO_MODEL
    log.info(
        f"{name} answers built-in, model-written questions, and DeBERTa groups its answers by meaning. "
        "A model this small cannot judge answers, so they are matched with the references ('match')."
    )
    with as_file(files("llm_uq") / "demo" / "questions.jsonl") as questions:
        settings = {
            "models": [{"name": name, "backend": "embedded" if is_embedded(name) else "transformers"}],
            "datasets": [{"name": "demo", "path": str(questions)}],
            "entailment_only": True,
            "scores": "paper",
        }
        opened = prepare(Flags(limit=limit, judges=["match"]).applied_to(settings), out, Path())
    with opened:
        complete = run_to_the_end(opened)
    say(_NEXT.format(install=install_line("hub")))
    return complete
