"""The result of one answer. It is what a Scorer returns, what the service sends and what a record keeps."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from llm_uq.guard.policy import Verdict
from llm_uq.recipe.field_evidence import Rival


@dataclass(frozen=True)
class Sentence:
    """One scored sentence of an answer.

    Attributes:
        text: The sentence, or the claim that was taken from it.
        start: With `end`, its span in the answer. None for a sentence of yours that is not found there.
        scores: Its value for each score of sentences; None where that is empty.
        risk: Where a calibration for sentences covers the question, the chance that it is wrong.
        accepted: True if such a calibration covers and keeps it, False if one drops it, and else None.
        doubtful: Whether it is dropped; without such a calibration, whether its score is above 0.5.
        evidence: The passage of a "sample", of the "context" and of a "second" sample that bear on it most.
    """

    text: str
    start: int | None
    end: int | None
    scores: dict[str, float | None]
    risk: float | None
    accepted: bool | None
    doubtful: bool
    evidence: dict[str, str]


@dataclass(frozen=True)
class Field:
    """One leaf of a structured answer.

    Attributes:
        path: Its place in `final_answer`, as a JSON Pointer.
        value: Its value; None if it is `missing`.
        missing: Whether only samples have it. A reply that does not parse is one missing field.
        scores: Its value for each score of fields; None where that is empty.
        risk: Where a calibration for fields covers the question, the chance that a given value is wrong.
        accepted: True if such a calibration covers and keeps it, False if one drops it, and else None.
        doubtful: Whether it is dropped; without such a calibration, whether a score is above 0.5.
        rivals: What the samples have in its place, each with its `value` and `count`, the commonest first.
        second_rivals: The same for a second model's samples.
    """

    path: str
    value: Any
    missing: bool
    scores: dict[str, float | None]
    risk: float | None
    accepted: bool | None
    doubtful: bool
    rivals: list[Rival]
    second_rivals: list[Rival]


@dataclass(frozen=True)
class Result(Mapping[str, float | None]):
    """A result holds one answer's scores, by key: result["seneca"]. Higher is less certain.

    Attributes:
        verdict: "accepted" or "declined", as `accepted` says. Otherwise "doubtful" if any evidence speaks
            against the answer, "consistent" if all backs it, or "unscored" without any.
        why: One sentence that gives the evidence.
        question: The question; of a chat, its last user message.
        samples: The sampled answers.
        answer: The answer that is judged. It is kept even when `accepted` is False.
        clusters: The samples, grouped by meaning.
        scores: Every chosen score; None where it is empty.
        empty: The reason for each empty score.
        risk: The chance that the answer is wrong. None unless a calibration covers the question, and for an
            answer that is declined whatever its score.
        accepted: True only if a calibration covers the question and accepts the answer. False if the answer
            is declined, for any reason. Otherwise None.
        reason: Why the answer is not accepted.
        covered: Whether the calibration's promise is about this answer. None without a calibration.
        not_covered_because: The reasons why it is not, each a sentence.
        eligible: With a calibration, whether the score decides. False for an answer that is not accepted
            whatever its score, such as a refusal. `Calibration.fit` takes these flags.
        entailment: The backend that grouped the samples.
        model: The model that answered, if the Scorer asked one.
        final_answer: The answer's conclusion, option, JSON or program, by its kind; None if it has none.
        final_answers: The same for each sample. None for the kinds `short` and `long`.
        sentences: With a score of sentences, each one that claims something.
        kept_text: With a calibration for sentences, the answer less those that are not accepted. `accepted`
            is then True only if all are, and `risk` is None.
        second_samples: Another model's answers, if there is a second opinion.
        second_model: That model, if it was asked.
        kind: The kind that the answer was read as.
        fields: For a structured answer, each field.
        answered_by: The model whose answer `answer` is, if the Scorer asked: the first one, or the fallback.
        first_answer: If the fallback answered, what the first model said. The samples and the scores are
            about that. The verdict is then "unscored", or "accepted" under a promise about all answers.

    Examples:
        >>> result = llm_uq.Scorer("lexical").score("Who wrote Emma?", ["Austen", "Austen"])
        >>> result["dse"], result["pe"], result.empty["pe"], result.to_dict()["answer"]
        (0.0, None, 'no usable log-probs for the samples', 'Austen')
    """

    question: str = ""
    answer: str = ""
    samples: list[str] = field(default_factory=list)
    clusters: list[list[str]] = field(default_factory=list)
    scores: dict[str, float | None] = field(default_factory=dict)
    empty: dict[str, str] = field(default_factory=dict)
    risk: float | None = None
    accepted: bool | None = None
    entailment: str = ""
    model: str | None = None
    final_answer: str | None = None
    final_answers: list[str | None] | None = None
    reason: str | None = None
    sentences: list[Sentence] = field(default_factory=list)
    kept_text: str | None = None
    second_samples: list[str] = field(default_factory=list)
    second_model: str | None = None
    kind: str = "short"
    fields: list[Field] = field(default_factory=list)
    verdict: Verdict = "unscored"
    why: str = ""
    answered_by: str | None = None
    first_answer: str | None = None
    covered: bool | None = None
    not_covered_because: list[str] = field(default_factory=list)
    eligible: bool | None = None

    def __getitem__(self, key: str) -> float | None:
        if key not in self.scores:
            raise KeyError(
                f"The score '{key}' was not computed. Name it: Scorer(scores=['default', '{key}']), or "
                f"--scores default,{key}. This result has: {', '.join(self.scores)}."
            )
        return self.scores[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self.scores)

    def __len__(self) -> int:
        return len(self.scores)

    def to_dict(self) -> dict[str, Any]:
        """Return every attribute, ready for JSON."""
        return asdict(self)
