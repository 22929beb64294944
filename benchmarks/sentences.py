"""How well `lexical` finds wrong sentences, and whether the promise about kept ones holds."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.metrics import auc, precision_recall_curve, roc_auc_score

from llm_uq import Result, Scorer
from llm_uq.stats.calibration.fitting import fit_parts
from llm_uq.stats.calibration.part_promise import part_weights
from tests.support.data import DATA, read_jsonl

GROUNDED = ("ragtruth_qa", "ragtruth_summary", "ragtruth_data2txt", "begin_wow")
SETTINGS = (None, 3, 1)


def scored(rows: Iterable[dict[str, Any]], score: str, best_windows: int | None) -> list[Result]:
    with Scorer("lexical", kind="long", scores=score, best_windows=best_windows) as scorer:
        return scorer.score_many(rows)


def rated(wrong: Any, scores: Any) -> str:
    precision, recall, _ = precision_recall_curve(wrong, scores)
    return f"AUROC {roc_auc_score(wrong, scores):.3f}, AUC-PR {100 * auc(recall, precision):.1f}"


def wikibio() -> None:
    rows = list(read_jsonl(DATA / "long/gpt-3_wikibio.jsonl"))
    wrong = np.array([not label for row in rows for label in row["sentence_correct"]])
    theirs = [row.get("upstream_nli") or [None] * len(row["sentences"]) for row in rows]
    upstream = np.array([value for values in theirs for value in values], dtype=float)
    half = ~np.isnan(upstream)
    print(f"WikiBio, upstream_nli on its {half.sum()} sentences: {rated(wrong[half], upstream[half])}")
    for best in SETTINGS:
        results = scored(rows, "unsupported,contradicted", best)
        for key in results[0]:
            values = np.array([sentence.scores[key] for result in results for sentence in result.sentences])
            print(
                f"  {key}, best_windows {best}: {rated(wrong, values)}; on those: "
                f"{rated(wrong[half], values[half])}"
            )


def promise(rows: list[dict[str, Any]], results: list[Result], trials: int = 100) -> None:
    """The set is the population. Each trial draws as many of its sources, with replacement."""
    table = [
        (
            s.scores["ungrounded"],
            any(a < s.end and s.start < b for a, b in row["wrong_spans"]),
            int(row["source_id"]),
            answer,
        )
        for answer, (row, result) in enumerate(zip(rows, results, strict=True))
        for s in result.sentences
    ]
    scores, wrong, sources, answers = map(np.array, zip(*table, strict=True))
    weights = part_weights(sources, answers)
    base = np.average(wrong, weights=weights)
    members, random = (
        [np.flatnonzero(sources == each) for each in np.unique(sources)],
        np.random.default_rng(0),
    )
    print(f"  {len(table):,} sentences, {base:.1%} wrong by weight: {rated(wrong, scores)}")
    for share in (0.75, 1):
        bound, broken, kept = round(share * base - 0.001, 3), 0, 0.0
        for _ in range(trials):
            drawn = [members[index] for index in random.integers(0, len(members), len(members))]
            chosen, units = np.concatenate(drawn), np.repeat(np.arange(len(drawn)), list(map(len, drawn)))
            fitted = fit_parts(scores[chosen], wrong[chosen], units, bound, 0.9, weights[chosen])
            accepted = weights * fitted.accepts(scores)
            broken += accepted @ wrong > bound * accepted.sum()
            kept += accepted.sum() / weights.sum()
        print(f"  max_error {bound}: broken in {broken / trials:.1%} of trials; {kept / trials:.0%} kept")


def main() -> None:
    wikibio()
    for name in GROUNDED:
        rows = list(read_jsonl(DATA / f"context/{name}.jsonl"))
        wrong = np.array([not row["correct"] for row in rows])
        print(f"{name}: length alone {roc_auc_score(wrong, [len(row['best_guess']) for row in rows]):.3f}")
        for best in SETTINGS:
            results = scored(rows, "ungrounded", best)
            values = np.array([result["ungrounded"] for result in results], dtype=float)
            known = ~np.isnan(values)
            area = roc_auc_score(wrong[known], values[known])
            print(f"  best_windows {best}: AUROC {area:.3f} on {known.sum()} of {len(rows)} answers")
            if best is None and "wrong_spans" in rows[0]:
                promise(rows, results)


if __name__ == "__main__":
    main()
