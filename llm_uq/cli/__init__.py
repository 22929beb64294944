"""The llm-uq command. Each command imports what it needs when it runs, so that --help is instant."""

import functools
import gc
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from llm_uq import __version__
from llm_uq.cli import (
    agreement,
    ask,
    calibrate,
    compare,
    config,
    demo,
    entropy,
    evaluate,
    export,
    host,
    label,
    merge,
    run,
    serve,
    stages,
    status,
    study,
)
from llm_uq.errors import UsageError

_INTERRUPTED = 130


class _PlainFlags:
    """PlainFlags prints a command's help with no type after a flag.

    Some versions of typer print <bool> after a flag, as if it took a value.
    """

    def get_params(self, context: Any) -> Any:
        parameters = super().get_params(context)  # type: ignore[misc]
        for parameter in parameters:
            if getattr(parameter, "is_flag", False):
                parameter.display_type_rich = lambda ctx: None
        return parameters


class _Command(_PlainFlags, TyperCommand):
    pass


class _Group(_PlainFlags, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    help="Tell when an LLM's answer is wrong, and prove which method tells it best. Start with: llm-uq demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # its tracebacks can show local variables, and so keys
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"llm-uq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def _guarded(command: Callable[..., bool | None]) -> Callable[..., None]:
    """Exit with 1 if the command returns False, and with 2 and no traceback on what the user can mend."""

    @functools.wraps(command)
    def guarded(**arguments: Any) -> None:
        from llm_uq.terminal import log, show_messages

        show_messages()
        try:
            complete = command(**arguments)
        except BrokenPipeError:
            raise
        except (UsageError, OSError) as error:
            log.error(str(error))
            raise typer.Exit(2) from None
        except EOFError as error:  # typer would take it for a closed prompt, and say only "Aborted."
            raise RuntimeError(f"A file ended early: {error}") from error
        except KeyboardInterrupt:
            log.info("Interrupted. What a run had received is saved, and the same command carries on.")
            raise typer.Exit(_INTERRUPTED) from None
        if complete is False:
            raise typer.Exit(1)

    return guarded


_PANELS: dict[str, list[Callable[..., bool | None]]] = {
    "Benchmark": [
        demo.demo,
        config.config,
        run.run,
        status.status,
        compare.compare,
        export.export,
        merge.merge,
        agreement.agreement,
    ],
    "One stage at a time": [
        stages.generate,
        stages.entail,
        stages.score,
        stages.judge,
        evaluate.evaluate,
        evaluate.report,
    ],
    "In use": [label.label, ask.ask, calibrate.calibrate, serve.serve],
    "Entropy estimation": [entropy.entropy],
}
for _panel, _commands in _PANELS.items():
    for _command in _commands:
        _settings = {"auto_envvar_prefix": "LLM_UQ"} if _command is serve.serve else None
        app.command(cls=_Command, rich_help_panel=_panel, context_settings=_settings)(_guarded(_command))

app.command(cls=_Command, hidden=True)(_guarded(host.on_this_host))
_studies = typer.Typer(
    cls=_Group, help="Repeat the SENECA paper's studies of entropy estimators.", no_args_is_help=True
)
_studies.command(cls=_Command)(_guarded(study.simulation))
_studies.command(cls=_Command)(_guarded(study.biodiversity))
app.add_typer(_studies, name="study", rich_help_panel="Entropy estimation")


def main() -> None:
    gc.set_threshold(50_000)  # reading records makes millions of short-lived lists, none of them in a cycle
    if hasattr(sys.stdout, "reconfigure"):  # a terminal that lacks a character must not lose the result
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="llm-uq")
    except SystemExit as end:
        if end.code == _INTERRUPTED:  # Python would wait for a model's running batch
            sys.stdout.flush()
            os._exit(_INTERRUPTED)
        raise
