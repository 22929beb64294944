"""Compute the chosen scores. One whose input is missing is left empty, with the reason."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from llm_uq.errors import excerpt
from llm_uq.kinds.absence import CUT_OFF, DOUBTS, EMPTY, is_blank
from llm_uq.methods import part_scores, table
from llm_uq.methods.evidence import Batch, Evidence
from llm_uq.methods.own import OwnScore, load_own_score
from llm_uq.methods.own_keys import OwnKey
from llm_uq.text.sentences import only_declines

_NO_TEXTS = "the tokens' texts were not kept; stored answers are not drawn again for them"
_WHY_MISSING = {
    table.CLUSTERS: "entailment is missing for some pair",
    table.GRAPH: "entailment is missing for some pair",
    table.ANSWER_GRAPH: "entailment is missing for some pair",
    table.SECOND_GRAPH: "entailment is missing for some pair",
    table.LOGPROBS: "no usable log-probs for the samples",
    table.GREEDY_LOGPROBS: "no usable log-probs for the greedy answer",
    table.ANSWER_LOGPROBS: "no usable log-probs for the judged answer",
    table.RIVALS: "the answer came without its tokens' rivals; stored answers are not drawn again for them",
    table.ATTENTION: "no attention was recorded: only the transformers backend reads it",
    **dict.fromkeys([table.TOKENS, table.ANSWER_TOKENS, "greedy_tokens", table.RIVAL_TOKENS], _NO_TEXTS),
    **dict.fromkeys(sorted(table.OF_TOKEN_PAIRS), "entailment is missing for some pair"),
    table.SPENT: "a reply has no count of its tokens: it needs the server's usage (in a stream, "
    "stream_options.include_usage), or completion_tokens and best_guess_completion_tokens",
    table.STATE_PRODUCTS: "the samples have no hidden states in common: only the transformers backend keeps "
    "them, for samples that are drawn in one request",
}
_OVERLAP_WITH = {
    table.SAMPLE_SUPPORT: "sample_overlap",
    table.CONTEXT_SUPPORT: "context_overlap",
    table.SECOND_SUPPORT: "second_overlap",
    table.FIELD_SUPPORT: "sample_overlap",
}
_UNFINISHED = (CUT_OFF, EMPTY)
# Bounds the memory of a batch's n x n arrays.
_CELLS_PER_BATCH = 200_000


@dataclass(frozen=True)
class ScoreValues:
    values: dict[str, float] = field(default_factory=dict)
    empty: dict[str, str] = field(default_factory=dict)
    # For the scores of sentences or fields, a value for each; None for a field that cannot be checked.
    parts: dict[str, list[float | None]] = field(default_factory=dict)


class _Shape(NamedTuple):
    """What the questions of a batch have in common.

    `missing` pairs each absent input with its reason. `missing_anyway` does so for a score that counts
    unfinished replies.
    """

    samples: int
    second_samples: int
    has_parts: bool
    missing: tuple[tuple[str, str], ...]
    missing_anyway: tuple[tuple[str, str], ...]


class Calculator:
    def __init__(self, keys: Sequence[str], kle_t: float, folder: Path) -> None:
        self.keys = list(keys)
        self.own = {key: load_own_score(key, folder) for key in keys if table.is_own(key)}
        named = [key for key in table.unfitted_scores(keys) if key not in self.own]
        self._methods = {has: [table.built_in(key, has, kle_t) for key in named] for has in (False, True)}

    def compute(self, items: Sequence[Evidence]) -> list[ScoreValues]:
        results = [ScoreValues() for _ in items]
        alike: dict[_Shape, list[int]] = defaultdict(list)
        for index, item in enumerate(items):
            if item.excess:
                results[index].empty.update(dict.fromkeys(table.unfitted_scores(self.keys), item.excess))
                continue
            missing = tuple(_missing(item).items())
            anyway = tuple(_missing(item, _UNFINISHED).items()) if any(item.absences) else missing
            has_parts = item.is_long or item.is_structured
            shape = _Shape(len(item.samples), len(item.second_samples), has_parts, missing, anyway)
            alike[shape].append(index)
        for shape, indices in alike.items():
            step = max(1, _CELLS_PER_BATCH // max(shape.samples**2, 1))
            for start in range(0, len(indices), step):
                part = indices[start : start + step]
                self._fill(Batch([items[i] for i in part]), shape, [results[i] for i in part])
        for key, function in self.own.items():
            for item, result in zip(items, results, strict=True):
                if not item.excess:
                    _call_own(key, function, item, result)
        return results

    def _fill(self, batch: Batch, shape: _Shape, results: list[ScoreValues]) -> None:
        for method in self._methods[shape.has_parts]:
            if isinstance(method, table.PartMethod):
                for item, result in zip(batch.items, results, strict=True):
                    _fill_parts(method, item, result)
                continue
            missing = shape.missing_anyway if method.counts_unfinished else shape.missing
            if reason := next((why for name, why in missing if name in method.reads), None):
                for result in results:
                    result.empty[method.key] = reason
                continue
            with np.errstate(over="ignore", invalid="ignore"):
                values = method.compute(batch)
                if method.decimals is not None:
                    values = np.round(values, method.decimals)
            for result, value in zip(results, values.tolist(), strict=True):
                _keep(method.key, value + 0.0, result)  # adding 0 turns -0 into 0


def _too_few_answers(absences: Sequence[str | None], needed: int, things: str = "samples") -> str | None:
    """Say why the samples are no evidence, if fewer than are needed hold an answer.

    A refusal is evidence of doubt, and so is a tool call in place of words. Both raise the scores.
    """
    reasons = Counter(why for why in absences if why and why not in DOUBTS)
    if not reasons or len(absences) - reasons.total() >= needed:
        return None
    return f"too few {things} hold an answer: most {reasons.most_common(1)[0][0]}"


def _no_second(item: Evidence) -> str | None:
    if not item.second_samples:
        return item.second_failure or "no second samples"
    return _too_few_answers(item.second_absences, 1, "second samples")


def _missing(item: Evidence, counted: Sequence[str] = ()) -> dict[str, str]:
    """Return each input that cannot be read, with the reason. What is wrong with the samples comes first.

    Samples that hold no answer for one of the reasons `counted` are evidence all the same.
    """
    absences = [None if why in counted else why for why in item.absences]
    too_few = "fewer than two samples" if len(item.samples) < 2 else _too_few_answers(absences, 2)
    too_few = too_few or item.incomparable
    missing = dict.fromkeys(sorted(table.OF_SAMPLES), too_few) if too_few else {}
    if item.only_samples_call:  # how well the calls agree says nothing of an answer in words
        reason = "all samples call a tool, but the answer is in words"
        missing |= dict.fromkeys(sorted(table.OF_SAMPLES - {table.ANSWER_GRAPH}), reason)
    why = _no_second(item) or item.incomparable
    missing |= {table.SECOND_GRAPH: why} if why else {}
    missing |= {table.ATTENTION: "the answer is empty"} if is_blank(item.answer) else {}
    reasons = {**_WHY_MISSING, **item.why_missing}
    return missing | {
        name: why for name, why in reasons.items() if name not in missing and item.input(name) is None
    }


def _no_support(item: Evidence, name: str) -> str | None:
    """Say why the sentences cannot be scored from the input `name`, if they cannot."""
    if name == table.FIELD_SUPPORT and not item.is_structured:
        return "the answer is not structured"
    if not item.parts:
        return (
            "the answer only declines"
            if only_declines(item.answer)
            else "no sentence of the answer claims anything"
        )
    of_premises = {
        table.SAMPLE_SUPPORT: _too_few_answers(item.absences, 1),
        table.FIELD_SUPPORT: _too_few_answers(item.absences, 1),
        table.SECOND_SUPPORT: _no_second(item),
    }
    if why := of_premises.get(name):
        return why
    if (support := getattr(item, name)) is None:
        return _WHY_MISSING[table.GRAPH]
    return None if len(support) else "no context" if name == table.CONTEXT_SUPPORT else "no samples"


def _fill_parts(method: table.PartMethod, item: Evidence, result: ScoreValues) -> None:
    if why := next(filter(None, (_no_support(item, name) for name in method.reads)), None):
        result.empty[method.key] = why
        return
    compute = method.by_covering if item.has_covering_support and method.by_covering else method.compute
    each = [compute(getattr(item, name), getattr(item, _OVERLAP_WITH[name])) for name in method.reads]
    values = np.asarray(np.mean(each, axis=0))
    if item.is_structured and np.isnan(values).all():
        result.empty[method.key] = "no field has a value that a text would spell out"
    elif not item.is_structured and np.isnan(values).any():
        result.empty[method.key] = "the entailment model has no class for contradiction"
    else:
        rounded = (np.round(values, 9) + 0.0).tolist()
        result.parts[method.key] = [None if math.isnan(value) else value for value in rounded]
        combined = part_scores.combine_fields if item.is_structured else part_scores.combine_sentences
        result.values[method.key] = round(combined(values), 9)


def _keep(key: str, value: float, result: ScoreValues) -> None:
    if math.isfinite(value):
        result.values[key] = value
    else:
        result.empty[key] = "the value is not a finite number"


def _call_own(key: OwnKey, function: OwnScore, item: Evidence, result: ScoreValues) -> None:
    declared = table.inputs_read([key]) if key.declared.reads else frozenset()
    if declared and (reason := next((why for name, why in _missing(item).items() if name in declared), None)):
        result.empty[key] = reason
        return
    try:
        value = function(item)
        if value is None:
            result.empty[key] = "its column has no number" if key.column else "the function returned None"
        else:
            _keep(key, float(value), result)
    except Exception as error:
        result.empty[key] = f"the function raised {type(error).__name__}: {excerpt(error)}"
