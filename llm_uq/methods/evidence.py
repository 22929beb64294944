"""What the scores read: one question's evidence, and batches of it stacked into arrays."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.methods import graph


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Evidence is everything known about one question. A score of your own is a function of it.

    Attributes:
        question: The question, without the instruction.
        samples: The n sampled answers.
        answer: The answer that is judged.
        clusters: Each sample's cluster, numbered from 0.
        entailment: n x n x 3 probabilities (entailment, neutral, contradiction); the row is the premise.
        answer_entailment: n x 2 x 3, for the judged answer as premise (0) and as hypothesis (1).
        token_logprobs: A list per sample, or None if any sample lacks them.
        greedy_token_logprobs: Those of the greedy answer, or None.
        answer_token_logprobs: Those of the judged answer, or None.
        tokens: The texts that go with `token_logprobs`, or None if any sample's were not kept.
        greedy_tokens: The same for the greedy answer.
        answer_tokens: The same for the judged answer.
        p_true: The model's own probability that the judged answer is true, if it was asked.
        stated_confidence: The chance that the model says its answer has, if it was asked.
        rivals: For each token of the judged answer, the log-probs of the likeliest ones in its place, if
            they were listed. `top_logprobs` sets how many.
        rival_tokens: The texts that go with `rivals`, or None if they were not kept.
        answer_relevance: For each token of the judged answer, how much its meaning changes without that
            token.
        sample_relevance: The same for each sample.
        rival_relations: For each of `rivals`, whether it "entails" or "contradicts" the token that was
            written, is "neutral" to it, or is that token "itself".
        state_products: n x n products of the samples' centred hidden states, from the transformers backend.
        spent_tokens: The tokens that the judged answer took, and then each other sample, thinking included.
            None unless all are known.
        columns: The other columns of the question's row in the input.
        score_columns: The values of those that are rated as scores, by the score's name.
        rauq: The score of that name, if the transformers backend wrote the judged answer.
        final_answers: For the kinds that have them, each sample's final answer, or None for it.
        final_answer: The same for the judged answer.
        absences: For each sample, why it holds no answer, or None if it has one. A sample that is empty,
            cut off before its answer, filtered, a tool call or a refusal agrees with no other.
        parts: What the judged answer's sentences or fields claim, if a score of them is chosen.
        sentences: The same as `parts`.
        source_values: The number that each source of evidence gave, by the name of its input.
        why_missing: For an input that a request should have given, why it did not.
        sample_support: samples x sentences x 2 probabilities (entailment, contradiction), for such a score.
        context_support: The same, with the context as the one premise; with no context, with none.
        sample_overlap: samples x sentences, the support by word overlap, if it is blended with that.
        context_overlap: The same for the context. NaN for a field that a rule checked.
        has_covering_support: Whether `context_support` has the largest entailment and the largest
            contradiction over the few sentences that cover each claim. The two may then add up to more than
            1.
        is_long: Whether the answer is of the kind `long`.
        is_structured: Whether it is of the kind `structured`. Its fields then take the place of sentences.
        field_support: `sample_support` for such an answer, and empty for any other.
        only_samples_call: Whether every sample calls a tool, and the judged answer does not.
        excess: Why nothing is scored, if a structured answer is past a limit.
        incomparable: Why the answers cannot be compared, as with some very long programs.
        second_samples: Another model's answers, if a score reads a second opinion.
        second_failure: Why there are none, if the second model failed.
        second_absences: With `second_entailment`, `second_support` and `second_overlap`: as `absences`,
            `answer_entailment`, `sample_support` and `sample_overlap`, for the second samples.

    Examples:
        >>> def distinct_texts(evidence):
        ...     return len(set(evidence.samples))
        >>> distinct_texts(llm_uq.Evidence(question="Who?", samples=["Ann", "Bo", "Ann"], answer="Ann"))
        2
    """

    question: str
    samples: Sequence[str]
    answer: str
    clusters: Sequence[int] | None = None
    entailment: Floats | None = None
    answer_entailment: Floats | None = None
    token_logprobs: Sequence[Sequence[float]] | None = None
    greedy_token_logprobs: Sequence[float] | None = None
    answer_token_logprobs: Sequence[float] | None = None
    p_true: float | None = None
    stated_confidence: float | None = None
    rivals: Sequence[Sequence[float]] | None = None
    final_answers: Sequence[str | None] | None = None
    final_answer: str | None = None
    absences: Sequence[str | None] = ()
    sentences: Sequence[str] = ()
    sample_support: Floats | None = None
    context_support: Floats | None = None
    sample_overlap: Floats | None = None
    context_overlap: Floats | None = None
    is_long: bool = False
    is_structured: bool = False
    field_support: Floats | None = None
    only_samples_call: bool = False
    excess: str | None = None
    incomparable: str | None = None
    second_samples: Sequence[str] = ()
    second_failure: str | None = None
    second_absences: Sequence[str | None] = ()
    second_entailment: Floats | None = None
    second_support: Floats | None = None
    second_overlap: Floats | None = None
    rauq: float | None = None
    tokens: Sequence[Sequence[str]] | None = None
    greedy_tokens: Sequence[str] | None = None
    answer_tokens: Sequence[str] | None = None
    rival_tokens: Sequence[Sequence[str]] | None = None
    answer_relevance: Sequence[float] | None = None
    sample_relevance: Sequence[Sequence[float]] | None = None
    rival_relations: Sequence[Sequence[str]] | None = None
    state_products: Floats | None = None
    columns: Mapping[str, Any] = field(default_factory=dict)
    score_columns: Mapping[str, float | None] = field(default_factory=dict)
    has_covering_support: bool = False
    parts: Sequence[str] = ()
    source_values: Mapping[str, float | None] = field(default_factory=dict)
    why_missing: Mapping[str, str] = field(default_factory=dict)
    spent_tokens: Sequence[float] | None = None

    def input(self, name: str) -> Any:
        """Give the input that a score reads under this name, or None if it is missing."""
        return self.source_values.get(name, getattr(self, name, None))


@lru_cache(maxsize=4096)
def _fingerprint(sizes: tuple[int, ...]) -> Fingerprint:
    return Fingerprint.of(sizes)


class Batch:
    """A batch holds questions with the same number of samples and the same inputs. It shares their steps."""

    def __init__(self, items: Sequence[Evidence]) -> None:
        self.items = items

    def stacked(self, name: str) -> Floats:
        return np.array([item.input(name) for item in self.items])

    def per_answer(self, name: str) -> tuple[Floats, Floats]:
        """Return minus the summed log-probs of one answer per question, and the answers' lengths."""
        lists = [item.input(name) for item in self.items]
        return -np.array([math.fsum(each) for each in lists]), np.array([len(each) for each in lists], float)

    @cached_property
    def fingerprints(self) -> list[Fingerprint]:
        return [_fingerprint(tuple(sorted(Counter(item.clusters).values()))) for item in self.items]

    @cached_property
    def mean_logprobs(self) -> Floats:
        return np.array([[sum(s) / len(s) for s in item.token_logprobs or ()] for item in self.items])

    @cached_property
    def entailment(self) -> Floats:
        return self.stacked("entailment")

    @cached_property
    def spectrum(self) -> graph.Spectrum:
        return graph.spectrum(self.entailment)
