"""What finds the errors of nine recent models on MMLU-Pro, from one answer each, and what a fallback buys."""

from pathlib import Path

import numpy as np
import pandas as pd

from llm_uq.methods.scores import LENGTH_WEIGHT
from llm_uq.report import drawing
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.stats.metrics.sending_on import count_right, rank_doubts
from tests.support.data import DATA

KEPT = Path(__file__).parents[1] / "results" / "current-models"
# Each model's second opinion is from a smaller one, chosen before any figure was seen. None is below Phi.
SECOND = {
    "gpt-4.1": "gpt-4.1-mini",
    "deepseek-reasoner": "gpt-4.1-mini",
    "gpt-4.1-mini": "Qwen3-8B",
    "Qwen3-32B-think": "Qwen3-8B",
    "Qwen3-8B-think": "Qwen3-8B",
    "Meta-Llama-3.1-70B-Instruct-Turbo": "Qwen3-8B",
    "gemma-3-27b-it": "Qwen3-8B",
    "Qwen3-8B": "Phi-4-mini-instruct",
    "Phi-4-mini-instruct": "Qwen3-8B",
}
# The cheap model, and the strong one that it sends doubtful questions to.
FALLBACKS = [("Qwen3-8B", "Qwen3-32B-think"), ("gpt-4.1-mini", "gpt-4.1"), ("Phi-4-mini-instruct", "gpt-4.1")]
SHARES = np.array([0, 0.1, 0.2, 0.3, 0.5, 1])
_TITLES = {
    "verbalised": "Stated confidence",
    "reply_length": "Reply length",
    "second_opinion": "Second opinion",
    "second_and_length": "Second opinion, ties broken by length",
}


def read(model: str) -> pd.DataFrame:
    path = DATA / "current-models" / f"{model}_mmlu-pro.csv"
    table = pd.read_csv(path, index_col="id", keep_default_na=False, na_values=[""]).sort_index()
    return table.assign(wrong=table.answer != table.reference)


def scores_of(own: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Give each question's scores. A missing answer agrees with nothing."""
    differs = (own.answer != second.answer).astype(float)
    doubt, length = 1 - own.stated_confidence, np.log(own.completion_tokens.where(own.completion_tokens > 0))
    return pd.DataFrame(
        {
            "verbalised": doubt,
            "reply_length": length,
            "second_opinion": differs,
            "second_and_length": differs + LENGTH_WEIGHT * length,
            "second_length_and_stated": differs + LENGTH_WEIGHT * (length + doubt),
        }
    )


def rate(model: str, own: pd.DataFrame, scores: pd.DataFrame) -> list[dict[str, object]]:
    """Rate the scores on the questions with an answer and every score.

    No answer is an error known for free.
    """
    kept = (own.answer.notna() & scores.notna().all(axis=1)).to_numpy()
    joint = JointAurocs(
        [LabelledScores(own.wrong.to_numpy()[kept], scores.to_numpy()[kept], kept.nonzero()[0])]
    )
    about = {"model": model, "second_model": SECOND[model], "n": kept.sum(), "left_out": (~kept).sum()}
    about |= {"accuracy": 1 - own.wrong[kept].mean(), "mean_tokens": own.completion_tokens.mean()}
    areas = {key: joint.auroc(column) for column, key in enumerate(scores)}
    return [
        about | {"method": key, "auroc": area.estimate, "ci_low": area.ci[0], "ci_high": area.ci[1]}
        for key, area in areas.items()
    ]


def send_on(tables: dict[str, pd.DataFrame], cheap: str, strong: str) -> list[dict[str, object]]:
    """Give the accuracy and the output tokens of a question, at each share that is sent on."""
    own, second, fallback = tables[cheap], tables[SECOND[cheap]], tables[strong]
    scores = scores_of(own, second).assign(at_random=0.0)
    scores.loc[own.answer.isna(), scores.columns[:-1]] = np.nan  # these are sent first
    each, rows = np.full(len(own), 1 / len(own)), list[dict[str, object]]()
    right = [(~table.wrong).to_numpy(float) for table in (own, fallback)]
    for key in ("at_random", "verbalised", "reply_length", "second_and_length"):
        ranks = rank_doubts(scores[key].to_numpy())
        before = own.completion_tokens.fillna(0) + second.completion_tokens.fillna(0) * key.startswith(
            "second"
        )
        spent = [before.to_numpy(), (before + fallback.completion_tokens.fillna(0)).to_numpy()]
        figures = (count_right(ranks, first, sent, each, SHARES) for first, sent in (right, spent))
        rows += [
            {"model": cheap, "fallback": strong, "method": key, "share": share}
            | {"accuracy": accuracy, "tokens": tokens}
            for share, accuracy, tokens in zip(SHARES, *figures, strict=True)
        ]
    return rows


def draw(rated: pd.DataFrame) -> None:
    with drawing.style():
        figure, axes = drawing.new_figure(8, 5.6)
        for place, (key, title) in enumerate(_TITLES.items()):
            rows = rated[rated.method == key]
            look = {"color": drawing.COLOURS[place], "marker": "os^D"[place], "s": 16, "label": title}
            heights = np.arange(len(rows)) + 0.17 * (place - 1.5)
            drawing.draw_intervals(axes, heights, rows.auroc, rows.ci_low, rows.ci_high, **look)
        axes.set_yticks(range(len(SECOND)), list(SECOND))
        axes.set(xlabel="AUROC, with its 95% interval", title="What finds errors on MMLU-Pro")
        axes.invert_yaxis()
        axes.grid(axis="x")
        figure.legend(loc="outside lower center", ncols=2)
        figure.savefig(KEPT / "auroc.png", dpi=120)


def main() -> None:
    KEPT.mkdir(exist_ok=True)
    tables = {model: read(model) for model in SECOND}
    scored = {model: scores_of(own, tables[SECOND[model]]) for model, own in tables.items()}
    rated = pd.DataFrame([row for model, own in tables.items() for row in rate(model, own, scored[model])])
    sent = pd.DataFrame([row for pair in FALLBACKS for row in send_on(tables, *pair)])
    rated.round(4).to_csv(KEPT / "auroc.csv", index=False)
    sent.round(4).to_csv(KEPT / "fallback.csv", index=False)
    draw(rated)
    print(
        rated.pivot(index=["model", "n", "accuracy"], columns="method", values="auroc").round(3).to_string()
    )
    by_share = sent.pivot(index=["model", "method"], columns="share", values=["accuracy", "tokens"])
    print(by_share.round(3).to_string())


if __name__ == "__main__":
    main()
