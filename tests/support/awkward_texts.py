"""Texts that a careless pattern is slow on, and everything that reads an answer's text."""

import random
import time

from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.lexical import LexicalEntailer
from llm_uq.guard.objections import objection, only_chats
from llm_uq.judging.match import matches
from llm_uq.judging.replies import read_rating, read_yes_or_no
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import KINDS, kind_shown_by
from llm_uq.records import Answer, Answers, Question

SCRIPTS = ["a", "Ab", "AB", "中国", "のは", "한국", "ไทย", "Моск", "عرب", "हिन्दी", "é", "ß"]
PIECES = [
    *SCRIPTS,
    *" \n\t.,;:!?-–/\\*_`#$%^|\"'“()[]{}<>=+。，【",
    *["1", "12", "0.5", "1,", "$5, ", "3 km ", "May ", " and ", "not ", "I ", "the ", "one ", "is ", "x"],
    *["answer is ", "\\boxed{", "<answer>", "<think>", "<|", "</s>", "```", "SELECT ", "Q:", "- ", "http://"],
]
OPENINGS = ["", "2019", "5 ", "The answer is ", "```python\n", "SELECT ", "[", "I do not ", "A. "]


def recipes(seed, count):
    """Yield an opening, a unit to repeat, and an ending that spoils the match."""
    draw = random.Random(seed)
    units = [*PIECES, *("".join(draw.choices(PIECES, k=draw.randint(2, 4))) for _ in range(count))]
    for unit in draw.sample(units, count):
        yield draw.choice(OPENINGS), unit, draw.choice(["", "!", "350km/h。", " x"])


def text_of(recipe, length):
    opening, unit, ending = recipe
    return (opening + unit * (length // len(unit)) + ending).strip() or "a"


def read_in_every_way(text):
    other = f"{text} 7"
    answers = Answers([Answer(other)], best_guess=Answer(text).without_end_token())
    kind_shown_by(answers)
    only_chats(text, answers)
    for question in (Question("", "How many?", [other]), Question("", text, [other])):
        for kind in KINDS.values():
            reading = AnswerParser(question, kind)
            reading.compared(answers)
            reading.case(answers)
            objection(reading, answers.judged)
        matches(question.text, text, [other])
    LexicalEntailer().classify([Pair("Which?", text, other)])
    LexicalEntailer().support([[Pair("", other, text)]])
    read_rating(text)
    read_yes_or_no(text)


def seconds_to_read(recipe, length):
    """Give the processor's time, which other work on the machine does not change."""
    started = time.process_time()
    read_in_every_way(text_of(recipe, length))
    return time.process_time() - started
