"""Make every table and figure of the paper's experiment from scores.csv, with no model and no data set."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from llm_uq.methods.table import PAPER_SCORES, title
from llm_uq.pipeline.analysis.comparing import Comparer
from llm_uq.pipeline.analysis.evaluation import rate_score
from llm_uq.report import drawing
from llm_uq.report.paper_figures import draw_cells, draw_pooled
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores
from llm_uq.stats.metrics.sending_on import SHARES, count_right, rank_doubts, share_for

HERE = Path(__file__).parent
CELL = ["model", "dataset"]
# Each part has the scores that all its answers allow: recorded answers have no log-probs.
WITHOUT_LOGPROBS = ["dse", "kle", "u_eigv", "seneca", "seneca_m"]
PARTS = {
    "recorded": [*WITHOUT_LOGPROBS, "disagreement"],
    "live": list(PAPER_SCORES),
    "both": WITHOUT_LOGPROBS,
}


def cells_of(rows: pd.DataFrame, columns: list[str]) -> dict[tuple[str, str], LabelledScores]:
    return {
        names: LabelledScores(
            (cell.correct == 0).to_numpy(), cell[columns].to_numpy(), cell.question.to_numpy()
        )
        for names, cell in rows.groupby(CELL, sort=False)
    }


def rate(rows: pd.DataFrame, keys: list[str]) -> dict[str, pd.DataFrame]:
    """Make the tables that a run's report has, with tests against both DSE and SE."""
    cells, rated = cells_of(rows, keys), []
    names = [dict(zip(CELL, each, strict=True)) for each in cells]
    for name, cell in zip(names, cells.values(), strict=True):
        for key, values in zip(keys, cell.scores.T, strict=True):
            kept = ~np.isnan(values)
            figures = rate_score(cell.incorrect[kept], values[kept], cell.units[kept])
            rated.append(name | {"method": key} | figures)
    comparers = [Comparer(list(cells.values()), names, keys, key) for key in ("dse", "se") if key in keys]
    return {
        "auroc": pd.DataFrame(rated),
        "pooled": comparers[0].pooled(pd.DataFrame(rated)),
        "comparisons": pd.concat(each.comparisons(each.by_cell(), keys) for each in comparers),
    }


def compare_backends(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Set DeBERTa beside `lexical`, on the same questions."""
    by_model, by_words = (rows[rows.entailment == name] for name in ("DeBERTa", "lexical"))
    both = by_model.merge(by_words[[*CELL, "id", *keys]], on=[*CELL, "id"], suffixes=("", "_lexical"))
    found = []
    for key in keys:
        joint = JointAurocs(list(cells_of(both, [key, f"{key}_lexical"]).values()))
        gain = joint.difference(0, 1)
        areas = [joint.auroc(0, beside=1).estimate, joint.auroc(1, beside=0).estimate]
        found.append([key, *areas, gain.estimate, *gain.ci])
    return pd.DataFrame(found, columns=["method", "deberta", "lexical", "gain", "ci_low", "ci_high"])


def compare_with_length(rows: pd.DataFrame) -> pd.DataFrame:
    """Set each baseline beside `length`.

    Three of them check each token, and so were run only with `lexical`.
    """
    found = []
    for key in ("length", "token_sar", "sar", "ccp", "eigenscore", "snne", "dse"):
        cells = cells_of(rows.assign(value=rows[key]), ["value", "length"])
        joint = JointAurocs(list(cells.values()))
        gain = joint.difference(0, 1)
        found.append([key, rows[key].notna().sum(), joint.auroc(0).estimate, gain.estimate, *gain.ci])
    return pd.DataFrame(found, columns=["method", "n", "auroc", "gain", "ci_low", "ci_high"])


def send_on(rows: pd.DataFrame) -> pd.DataFrame:
    """Find the share that each score sends from the small live model to the large, for half the gain."""
    small, large = (rows[rows.model == name] for name in ("SmolLM2-360M", "SmolLM2-1.7B"))
    both = small.merge(large[["dataset", "id", "correct"]], on=["dataset", "id"], suffixes=("", "_large"))
    first, fallback = both[["correct", "correct_large"]].to_numpy(float).T
    found, weights = [], np.full(len(both), 1 / len(both))
    for key in PAPER_SCORES:
        accuracy = count_right(rank_doubts(both[key].to_numpy()), first, fallback, weights, SHARES)
        ends = accuracy[[0, -1]]
        found.append([key, len(both), *ends, share_for(SHARES, accuracy, ends.mean())])
    return pd.DataFrame(found, columns=["method", "n", "small_right", "large_right", "share_for_half"])


def draw(tables: dict[str, pd.DataFrame], part: str, folder: Path) -> None:
    titles = {key: title(key) for key in tables["pooled"].method}
    with drawing.style():
        figures = {
            "pooled": draw_pooled([tables["pooled"]], titles),
            "cells": draw_cells(tables["auroc"], titles),
        }
        for name, figure in figures.items():
            figure.supxlabel(f"{part} answers; entailment: DeBERTa; judge: match", size=8, color=drawing.GREY)
            figure.savefig(folder / f"{part}-{name}.png", dpi=110)


def redraw(folder: Path) -> None:
    scores = pd.read_csv(HERE / "scores.csv", dtype={"id": str})
    found: dict[str, list[pd.DataFrame]] = {"auroc": [], "pooled": [], "comparisons": [], "entailment": []}
    for part, keys in PARTS.items():
        rows = scores[scores.correct.notna() & ((scores.part == part) | (part == "both"))]
        found["entailment"].append(compare_backends(rows, keys).assign(part=part))
        for entailment, each in rows.groupby("entailment", sort=False):
            tables = rate(each, keys)
            if part == "both":  # its cells are those of the other two
                del tables["auroc"]
            elif entailment == "DeBERTa":
                draw(tables, part, folder)
            for name, table in tables.items():
                found[name].append(table.assign(part=part, entailment=entailment))
    live = scores[scores.correct.notna() & (scores.part == "live") & (scores.entailment == "lexical")]
    for name, table in {"baselines": compare_with_length(live), "fallback": send_on(live)}.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.6g")
    for name, each in found.items():
        table = pd.concat(each)
        first = [column for column in ("part", "entailment") if column in table]
        table.set_index(first).to_csv(folder / f"{name}.csv", float_format="%.6g")


if __name__ == "__main__":
    redraw(Path(sys.argv[1]) if sys.argv[1:] else HERE)
