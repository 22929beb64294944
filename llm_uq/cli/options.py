"""Arguments and options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.errors import UsageError

Target = Annotated[Path, Argument(metavar="CONFIG.yaml|DIR", help="A config file, or a run's folder.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The run's folder. What it holds is reused.")]
Limit = Annotated[int | None, Option(min=1, metavar="N", help="Use the first N questions of each set.")]
Shard = Annotated[str | None, Option(metavar="I/N", help="Do part I of N, counting from 0.")]
DryRun = Annotated[bool, Option("--dry-run", help="Print the requests and tokens still needed, and stop.")]
Executor = Annotated[str | None, Option(metavar="local|ray", help="Where in-process models run.")]
RayAddress = Annotated[str | None, Option(metavar="HOST:PORT", help="A Ray cluster; by default a local one.")]
BaseUrl = Annotated[
    list[str] | None,
    Option(metavar="URL", help="The model's server, such as http://localhost:8000/v1. Repeat for several."),
]
Backend = Annotated[
    str | None,
    Option(metavar="NAME", help="'transformers' runs --model, a hub id or a folder, with no server."),
]
Entailment = Annotated[
    str | None,
    Option(
        metavar="E",
        help="fast, multilingual, lexical, or an NLI model's hub id or folder. By default DeBERTa, or "
        "multilingual for questions that are not English.",
    ),
]
Device = Annotated[
    str | None, Option(metavar="NAME", help="Where the entailment model runs: cpu, cuda, cuda:1 or mps.")
]
LiveModel = Annotated[
    str | None, Option(metavar="NAME", help="The served model or a .gguf file. By default, the demo's.")
]
Calibration = Annotated[
    Path | None, Option(metavar="FILE", help="From 'calibrate': adds the risk, and may abstain.")
]
Scores = Annotated[
    str | None,
    Option(
        metavar="KEYS", help="Scores, with commas between; 'default', 'paper', 'tokens' and 'all' are groups."
    ),
]
Kind = Annotated[
    str | None,
    Option(
        metavar="K",
        help="The kind of answer: short (the default), reasoned, choice, long, structured, code or exact.",
    ),
]
AnswerPattern = Annotated[
    str | None, Option(metavar="REGEX", help="Finds the final answer, in place of the built-in rules.")
]
Claims = Annotated[bool, Option("--claims", help="Have an LLM split long answers into claims.")]
BestWindows = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Faster: check a sentence only against the N passages most like it."),
]
TopLogprobs = Annotated[
    int | None,
    Option(min=0, metavar="K", help="Keep the K likeliest alternatives to each token of the judged answer."),
]
System = Annotated[str | None, Option(metavar="TEXT", help="A system prompt for every question.")]
KeyVariable = Annotated[
    str | None, Option(metavar="NAME", help="The environment variable that holds the key for --base-url.")
]
Judges = Annotated[
    list[str] | None,
    Option("--judge", metavar="J", help="consistency, binary, match or given. Repeat for several."),
]
RandomLabels = Annotated[
    bool, Option("--random-labels", help="The labels on only some of the file's rows were drawn at random.")
]
TrustJudge = Annotated[
    bool, Option("--trust-judge", help="Skip the audit of an LLM judge that you have checked.")
]
OneJudge = Annotated[str | None, Option(metavar="NAME", help="Which judge; the first by default.")]
By = Annotated[
    str | None,
    Option(
        metavar="COLUMN", help="Also rate each group: by a column of the input, or by 'length' in thirds."
    ),
]
JudgeModel = Annotated[str | None, Option(metavar="NAME", help="The model behind an LLM judge.")]
JudgeKeyVariable = Annotated[
    str | None, Option(metavar="NAME", help="The environment variable that holds the key for the judge.")
]
JudgeBaseUrl = Annotated[list[str] | None, Option(metavar="URL", help="The judge's server.")]
SecondModel = Annotated[
    str | None, Option(metavar="NAME", help="Another model that answers too, for a second opinion.")
]
SecondBaseUrl = Annotated[
    list[str] | None, Option(metavar="URL", help="The second model's server; by default the first one's.")
]
SecondKeyVariable = Annotated[
    str | None,
    Option(metavar="NAME", help="The environment variable that holds the key for --second-base-url."),
]
FallbackModel = Annotated[
    str | None, Option(metavar="NAME", help="A stronger model, which answers where the first is in doubt.")
]
FallbackBaseUrl = Annotated[
    list[str] | None, Option(metavar="URL", help="Its server; by default the first one's.")
]
FallbackKeyVariable = Annotated[
    str | None, Option(metavar="NAME", help="The environment variable that holds the key for that server.")
]
SecondSamples = Annotated[
    int | None, Option(min=1, max=100, metavar="N", help="Samples of the second model; 5 by default.")
]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="NAME=YOURS", help="Read your column as a standard one: question=prompt."),
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The file's encoding, if it is not UTF-8.")]
Sheet = Annotated[
    str | None, Option(metavar="NAME", help="A workbook's sheet; by default the one with the data.")
]


def column_mapping(columns: Sequence[str] | None) -> dict[str, str]:
    if unpaired := next((pair for pair in columns or () if "=" not in pair), None):
        raise UsageError(f"--column takes NAME=YOURS, such as question=prompt, but it is '{unpaired}'.")
    return dict(pair.split("=", 1) for pair in columns or ())


def entailment_settings(model: str | None, device: str | None) -> dict[str, str] | None:
    return {name: value for name, value in (("model", model), ("device", device)) if value} or None
