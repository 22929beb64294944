"""A rule's results are cached under its version, so its output may change only when the version does.

If a test here fails, raise the rule's version in llm_uq/rules.py, and put both new values in GOLDEN.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise, product

import numpy as np
import pytest

from llm_uq import Evidence, rules
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.lexical import LexicalEntailer
from llm_uq.entailment.llm import read_relation
from llm_uq.entailment.support.covering import Covering
from llm_uq.entailment.support.excerpts import Pieces
from llm_uq.entailment.support.word_overlap import measure_word_overlap
from llm_uq.generation.protocol import Request
from llm_uq.guard.objections import objection
from llm_uq.hashing import digest
from llm_uq.judging.match import matches
from llm_uq.judging.replies import read_rating, read_yes_or_no
from llm_uq.kinds.absence import why_no_answer
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import KINDS
from llm_uq.methods.calculator import Calculator
from llm_uq.methods.features import FeatureRows
from llm_uq.methods.part_scores import ungrounded_by_covering
from llm_uq.methods.table import METHODS
from llm_uq.prompts import default_prompt
from llm_uq.recipe.sources.follow_ups import word_follow_up
from llm_uq.recipe.sources.source import Inquiry
from llm_uq.records import Answer, Answers, Question
from llm_uq.text.sentences import split_sentences as split
from llm_uq.text.titles import is_lead_in
from tests.kinds.test_code import DIFFERENT as DIFFERENT_CODE
from tests.kinds.test_code import SAME as SAME_CODE
from tests.kinds.test_structured import DIFFERENT, SAME
from tests.support.data import ROOT

GOLDEN = {
    "lexical": (5, "2317560b94f7"),
    "match": (5, "1efb8ddc5418"),
    "readings": (3, "56c73b2366ac"),
    "final_answers": (4, "cd6a46b34e4e"),
    "structure": (3, "d825dd8fee32"),
    "sentences": (3, "487d677e119f"),
    "blend": (3, "e5412d3d992b"),
    "covering": (2, "233adbf8ab4c"),
    "follow_ups": (2, "5fcad8943028"),
    "scores": (5, "630f68ac83ad"),
    "features": (1, "f83c4c5fdcb4"),
    "objections": (6, "9e57de7235cf"),
}
# Model-written texts that reach each rule's branches. Add to them with the rules.
TEXTS = (ROOT / "tests/rule_inputs.txt").read_text(encoding="utf-8").replace("⏎", "\r").split("\n")
TEXTS = [text.replace("\r", "\n") for text in TEXTS]
IN_WORDS = [kind for kind in KINDS.values() if kind.rule != "structure"]
QUESTIONS = ["What is it?", "Which is older, Oslo or Bergen?", "中国的首都是哪里？"]


def lexical():
    pairs = [Pair(*texts) for texts in product(QUESTIONS, TEXTS, TEXTS)]
    related = [found.probabilities for found in LexicalEntailer().classify(pairs)]
    supported = [found[:2] for found in LexicalEntailer().support([pairs[: len(TEXTS) ** 2]])[0]]
    return [np.round(each, 6).tolist() for each in (related, supported)]


def sentences():
    texts = [*TEXTS, " ".join(TEXTS), "\n".join(TEXTS)]
    return [[claim.statement for claim in split(text)] for text in texts]


def match():
    return [
        matches(question, answer, [reference])
        for question, answer, reference in product(QUESTIONS, TEXTS, TEXTS)
    ]


def blend():
    premise = Pieces(" ".join(TEXTS))
    shown = [premise.views(text) for text in TEXTS]
    overlap = measure_word_overlap([[Pair("", first, second) for second in TEXTS] for first in TEXTS])
    return [
        [[view.text for view in views] for views in shown],
        [round(s.entailment, 6) for r in overlap for s in r],
    ]


def covering():
    contexts = [Covering(text) for text in ("\n".join(TEXTS), '{"Oslo": false, "Bergen": {"rain": null}}')]
    support, overlap = np.array([[[0.1, 0.7], [0.001, 0.01], [0.9, np.nan]]]), np.array([[0.9, 0.5, 0.1]])
    return [
        [[each.text for each in context.premises(text)] for context in contexts for text in TEXTS],
        [is_lead_in(text) for text in (*TEXTS, "Here is a summary:", "Sure, here's how:", "Here is Oslo.")],
        ungrounded_by_covering(support, overlap).round(6).tolist(),
    ]


def follow_ups():
    chats = ["What is it?", [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Why?"}]]
    answers, prompts = (
        Answers([Answer("Oslo"), Answer("Bergen")]),
        {"p_true": "{question} {samples} {answer}"},
    )
    requests = [partial(Request, chat, 1, 1, 9, 0) for chat in chats]
    return [
        word_follow_up(Inquiry(Question("", "Why?"), each, each, prompts, 0, answers, None), "p_true")
        for each in requests
    ]


def absences():
    replies = [Answer(text, None, cut_off) for text in TEXTS for cut_off in (False, True)]
    return [why_no_answer(reply, kind) for reply in replies for kind in IN_WORDS]


def readings():
    prompt = default_prompt("consistency")
    return [read(text, prompt) for read in (read_rating, read_yes_or_no, read_relation) for text in TEXTS]


def final_answers():
    question, found = Question("", "What is it?", choices=["Oslo", "Bergen", "5", "North Korea"]), []
    for kind in (kind for kind in IN_WORDS if kind.extract):
        finals = [kind.extract(question, text, cut_off) for text in TEXTS for cut_off in (False, True)]
        distinct = list(dict.fromkeys(filter(None, finals)))
        found += [finals, [kind.same("", *pair) for pair in product(distinct, distinct)]]
    return found


def structure():
    replies = [reply for pair in (*SAME, *DIFFERENT, *SAME_CODE, *DIFFERENT_CODE) for reply in pair]
    answers = [Answers([Answer(a), Answer(b)]) for a, b in pairwise([*replies, *TEXTS[:20]])]
    readings = [AnswerParser(Question("", "What is it?"), KINDS[name]) for name in ("structured", "code")]
    compared = [reading.compared(each) for reading in readings for each in answers]
    return [[c.finals, list(c.settled.values()), c.prose] for c in compared]


def features():
    rows = FeatureRows()
    for first, second in pairwise(TEXTS):
        rows.add(first, Answers([Answer(first), Answer(second)], best_guess=Answer(second, [-0.5, -1.0])))
    found = rows.beside([], np.empty((len(TEXTS) - 1, 0)))
    return [found.names, found.values.round(6).tolist(), found.words.indices.tolist()]


def objections():
    reading = AnswerParser(Question("", "What is it?"), KINDS["short"])
    return [objection(reading, Answer(text, None, cut)) for text in TEXTS for cut in (0, 1)]


def scores():
    random = np.random.RandomState(0)  # the one generator whose stream numpy keeps fixed
    items = [
        Evidence(
            question="Q?",
            samples=["a", "b b", "c", "a", "d"],
            answer="a",
            clusters=clusters,
            entailment=random.dirichlet([1, 1, 1], (5, 5)),
            answer_entailment=random.dirichlet([1, 1, 1], (5, 2)),
            token_logprobs=(-random.rand(5, 3)).tolist(),
            greedy_token_logprobs=[-0.5, -0.25],
            answer_token_logprobs=[-0.75, -0.125],
            p_true=0.25,
            stated_confidence=0.75,
            rivals=[[-0.5, -1.5, -3.0], [-0.1, -2.5]],
            parts=["a", "b"],
            sample_support=np.arange(20).reshape(5, 2, 2) / 40,
            second_samples=["a", "e"],
            second_entailment=np.full((2, 2, 3), 0.25),
            context_support=np.array([[[0.5, 0.25], [0.125, 0.5]]]),
        )
        for clusters in ([0] * 5, [0, 0, 0, 1, 1], [0, 1, 2, 0, 3], [0, 1, 2, 3, 4])
    ]
    overlaps = {"sample_overlap": np.arange(10).reshape(5, 2) / 10, "context_overlap": np.array([[0.5, 1]])}
    found = Calculator(list(METHODS), 0.3, ROOT).compute([*items, replace(items[0], **overlaps)])
    return [absences(), [{key: round(value, 5) + 0.0 for key, value in f.values.items()} for f in found]]


@pytest.mark.parametrize("rule", rules.VERSIONS)
def test_a_rules_output_changes_only_with_its_version(rule):
    assert (rules.VERSIONS[rule], digest(globals()[rule]())[:12]) == GOLDEN[rule]
