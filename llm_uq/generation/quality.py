"""Count what is wrong with the answers themselves, and warn when there is enough of it to matter."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.choice import lists_options
from llm_uq.methods import table
from llm_uq.records import Answers
from llm_uq.terminal import log
from llm_uq.text.languages import is_foreign
from llm_uq.text.reasoning import answer_start

_MANY, _OFTEN, _NEARLY_ALL = 0.1, 0.3, 0.95
_SENTENCE_BREAK = re.compile(r"(?<=\w\w[.!?])\s+(?=[A-Z\d])|\n+|。(?=.)")
_WORKING = re.compile(r"\d ?= ?\$?\d|\\boxed|####|step by step|\banswer(?: is\b|:)|\nStep \d", re.IGNORECASE)
ENGLISH_BACKEND = (
    "This entailment backend is made for English, and some questions are in another language. For those, use "
    "--entailment multilingual."
)
ENGLISH_JUDGE = (
    "The judge 'match' is made for English, and some questions are in another language. There it misses "
    "inflections and most negations. An LLM judge does better."
)
_PROCESSED = "the server's log-probs are processed, not raw; for vLLM, use --logprobs-mode raw_logprobs"
_SCALED = "the server scales log-probs by the temperature; for SGLang, set SGLANG_RETURN_ORIGINAL_LOGPROB=1"
_COPIES = "the samples are copies of each other; draw them again with --one-per-request"
_FEWEST_TO_TELL = 5


def _is_greedy_certain(answers: Answers) -> bool:
    return bool(answers.greedy and answers.greedy.logprobs and not any(answers.greedy.logprobs))


def _is_sharpened(answers: Answers) -> bool | None:
    """Say whether the best guess has far higher log-probs than the same text had as the greedy answer.

    None if the two cannot be compared.
    """
    greedy, guess = answers.greedy, answers.best_guess
    if not (greedy and guess and greedy.logprobs and guess.logprobs and greedy.text == guess.text):
        return None
    return sum(greedy.logprobs) < 4 * sum(guess.logprobs) if sum(greedy.logprobs) < -0.2 else None


def find_spoiled_logprobs(answers: Answers) -> dict[str, str]:
    """Name the inputs whose log-probs this one question shows not to be the model's own, with the reasons."""
    spoiled = {}
    # A model that was certain of every token would have sampled nothing else.
    if answers.greedy and _is_greedy_certain(answers):
        others = sum(sample.text != answers.greedy.text for sample in answers.samples)
        if others > 1:
            spoiled[table.GREEDY_LOGPROBS] = _PROCESSED
    if _is_sharpened(answers):
        spoiled |= dict.fromkeys([table.ANSWER_LOGPROBS, table.RIVALS], _SCALED)
    return spoiled


@dataclass
class AnswerTally:
    """Counts of what one model's answers to many questions were like."""

    questions: int = 0
    answers: int = 0
    empty: int = 0
    cut_off: int = 0
    greedy: int = 0
    greedy_certain: int = 0
    # How many questions have each number of samples.
    sizes: Counter[int] = field(default_factory=Counter)
    # The same for the replies of each source, by its name.
    source_sizes: dict[str, Counter[int]] = field(default_factory=lambda: defaultdict(Counter))

    # How many questions got each kind from the looks of their answers.
    detected: Counter[str] = field(default_factory=Counter)
    # Judged answers that were taken whole, but look like working or like paragraphs.
    working: int = 0
    paragraphs: int = 0
    with_options: int = 0
    foreign: int = 0
    with_reasoning: int = 0
    # Questions with three or more samples, and those of them whose samples are all one text.
    sampled: int = 0
    copies: int = 0
    # Questions whose best guess is the greedy answer, and those where it has far higher log-probs.
    twins: int = 0
    sharpened: int = 0
    without_top_p: int = 0

    def add(self, reading: AnswerParser, answers: Answers) -> None:
        question, kind = reading.question, reading.kind
        if reading.is_detected:
            self.detected[kind.name] += 1
        self.foreign += kind.name in ("short", "long", "reasoned") and is_foreign(question.text)
        self.with_options += kind.name == "short" and lists_options(question)
        if kind.name == "short" and len(text := answers.judged.text) > 40:
            sentences = len(_SENTENCE_BREAK.findall(text)) + 1
            works = sentences > 1 and _WORKING.search(text) is not None
            self.working += works
            self.paragraphs += not works and sentences > 2 and len(text) > 250
        self.questions += 1
        self.with_reasoning += any(
            answer_start(each.text) != 0 for each in (answers.judged, *answers.samples)
        )
        self.add_sampling(answers)

    def add_sampling(self, answers: Answers) -> None:
        """Count only what shows how the server sampled, which needs no reading of the answers."""
        if len(answers.samples) > 2:
            self.sampled += 1
            self.copies += len({sample.text for sample in answers.samples}) == 1
        if (is_sharpened := _is_sharpened(answers)) is not None:
            self.twins += 1
            self.sharpened += is_sharpened
        self.without_top_p += answers.lacks_top_p
        self.sizes[len(answers.samples)] += 1
        for name, replies in answers.by_source.items():
            self.source_sizes[name][len(replies.answers)] += 1
        for answer in (*answers.samples, answers.greedy, answers.best_guess):
            if answer is not None:
                self.answers += 1
                self.empty += not answer.text
                self.cut_off += answer.cut_off
        if answers.greedy and answers.greedy.logprobs:
            self.greedy += 1
            self.greedy_certain += _is_greedy_certain(answers)

    @property
    def _are_logprobs_processed(self) -> bool:
        return self.greedy > 2 and self.greedy_certain >= _NEARLY_ALL * self.greedy

    @property
    def are_copies(self) -> bool:
        """Say whether the samples are identical so often that their agreement shows nothing."""
        return self.copies >= max(_FEWEST_TO_TELL, 0.99 * self.sampled)

    def spoiled_inputs(self, temperature: float | None) -> dict[str, str]:
        """Name the inputs that mean nothing for any of these questions, with the reasons.

        `temperature` is that of the samples, if it is known.
        """
        spoiled = {}
        if self._are_logprobs_processed:
            spoiled[table.GREEDY_LOGPROBS] = _PROCESSED
        if 2 * self.sharpened > self.twins:
            spoiled |= dict.fromkeys([table.ANSWER_LOGPROBS, table.RIVALS], _SCALED)
            if temperature not in (None, 1):
                spoiled[table.LOGPROBS] = _SCALED
        if self.are_copies:
            spoiled |= dict.fromkeys(sorted(table.OF_SAMPLES - {table.ANSWER_GRAPH}), _COPIES)
        return spoiled

    def warnings(self, model: str) -> list[str]:
        """List what the user should know of these answers, each with its cure."""
        often = _OFTEN * self.questions
        checks = [
            (
                self.cut_off > _MANY * self.answers,
                f"Over a tenth of the answers of {model} were cut off. Raise sampling.max_tokens, unless "
                "the cap is your application's own. A reasoning model needs thousands.",
            ),
            (
                self.empty > _MANY * self.answers,
                f"Over a tenth of the answers of {model} are empty. Check its template, and whether it "
                "refuses or is cut off while reasoning.",
            ),
            (
                self._are_logprobs_processed,
                f"{model} has log-prob 0 for every greedy token, so {_PROCESSED}.",
            ),
            (2 * self.sharpened > self.twins, f"For {model}, {_SCALED}."),
            (
                self.copies >= max(_FEWEST_TO_TELL, _NEARLY_ALL * self.sampled),
                f"The samples of {model} are identical for nearly every question. A cache, or one seed for "
                "all samples, does that. To draw them again with one request per sample, use "
                "--one-per-request ('one_per_request' under 'sampling'). A vLLM that watermarks does it too: "
                "for that, set 'extra_body: {watermarking: false}'.",
            ),
            (
                self.with_reasoning > 0,
                f"Some answers of {model} still hold reasoning between its markers, which is scored as part "
                "of the answer. Remove it from the file, or draw them again into a new folder.",
            ),
            (
                self.working > often,
                f"Many answers of {model} look like working, which the kind 'short' compares as a whole. To "
                "compare their final answers, use --kind reasoned ('kind' in a config).",
            ),
            (
                self.with_options > often,
                "Many questions list options, which the kind 'short' does not know. To compare the options "
                "chosen, use --kind choice ('kind' in a config).",
            ),
            (
                self.paragraphs > often,
                f"Many answers of {model} are paragraphs, which the kind 'short' compares as a whole. To "
                "score each sentence, use --kind long ('kind' in a config).",
            ),
            (
                "structured" in self.detected,
                f"Answers of {model} that are JSON or tool calls are read as the kind 'structured', field by "
                "field. To choose a kind, use --kind ('kind' in a config).",
            ),
            (
                "exact" in self.detected,
                f"Answers of {model} that are literals are read as the kind 'exact', and agree only if they "
                "are equal. To choose a kind, use --kind ('kind' in a config).",
            ),
            (
                "code" in self.detected,
                f"Answers of {model} that are code are read as the kind 'code', and compared as programs. To "
                "choose a kind, use --kind ('kind' in a config).",
            ),
        ]
        return [message for applies, message in checks if applies]

    def warn(self, model: str) -> None:
        for message in self.warnings(model):
            log.warning(message)
