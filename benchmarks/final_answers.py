"""How well final answers are found and judged, on recorded worked answers. With -v, every disagreement."""

import re
import sys
from collections.abc import Iterator

from benchmarks.measure import seconds
from llm_uq.judging.match import matches
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import KINDS
from llm_uq.records import Answer, Answers, Question
from tests.support.data import DATA, read_jsonl

# The phrase that MMLU-Pro's prompt asks for. Its own extraction guesses where a reply lacks it.
STATES_ONE = re.compile(r"answer is \(?[A-J]\b")
STATES_SEVERAL = re.compile(r"answer is \([A-J]\)?(?:,| and| or) \(?[A-J]\)")


def gsm8k() -> Iterator[tuple[bool, str]]:
    """Whether our verdict is the authors', and what was read, for each solution."""
    for row in read_jsonl(DATA / "reasoned/gsm8k_solutions.jsonl"):
        reading = AnswerParser(Question("", row["question"], row["references"]), KINDS["reasoned"])
        labels = [row["correct"], *row["upstream_correct"]]
        for text, label in zip([row["best_guess"], *row["samples"]], labels, strict=True):
            case = reading.case(Answers([Answer(text.strip())]))
            ours = (
                matches(case.question, case.answer, case.references) if case.settled is None else case.settled
            )
            yield ours == label, f"{case.answer!r} for {row['references']}, labelled {label}: {text[-100:]!r}"


def mmlu_pro() -> Iterator[tuple[bool, str]]:
    """Whether our option is upstream's, and what was read, for each reply that states one."""
    for row in read_jsonl(DATA / "reasoned/mmlu_pro_answers.jsonl"):
        reading = AnswerParser(Question("", row["question"], choices=row["choices"]), KINDS["choice"])
        for text, theirs in zip([row["best_guess"], *row["samples"]], row["upstream_pred"], strict=True):
            if STATES_ONE.search(text) and not STATES_SEVERAL.search(text):
                ours = reading.final(Answer(text.strip()))
                yield ours == theirs, f"{ours} against {theirs}: {text[-170:]!r}"


def match_growth() -> float:
    """How many times longer `match` takes on an answer and a reference ten times as long."""
    text = " ".join(row["references"][0] for row in read_jsonl(DATA / "long/gpt-3_wikibio.jsonl"))
    short, long = (seconds(lambda n=n: matches("Who?", text[:n], [text[-n:]])) for n in (10_000, 100_000))
    print(f"match: {short:.2f} s at 10,000 characters each, {long:.2f} s at 100,000")
    return long / short


if __name__ == "__main__":
    for name, found in {"GSM8K's labels": list(gsm8k()), "MMLU-Pro's options": list(mmlu_pro())}.items():
        misses = [what for agrees, what in found if not agrees]
        print(f"{name}: {1 - len(misses) / len(found):.2%} of {len(found):,} agree; {len(misses)} do not")
        print(*misses if "-v" in sys.argv else (), sep="\n")
    print(f"match grows {match_growth():.1f} times")
