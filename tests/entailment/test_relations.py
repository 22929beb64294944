import random

from hypothesis import given, settings
from hypothesis import strategies as st

from llm_uq.entailment.entailer import Relation
from llm_uq.entailment.relations import Relations, Task, complete
from llm_uq.kinds.answer_parser import ComparisonTexts


class Arbitrary:
    """Verdicts that are neither symmetric nor transitive."""

    def __init__(self, seed):
        self.seed, self.asked = seed, []

    def entails(self, premise, hypothesis):
        return premise == hypothesis or random.Random(f"{self.seed}{premise}{hypothesis}").random() < 0.6

    def classify(self, pairs):
        self.asked += [pair[1:] for pair in pairs]
        return [Relation((0.8, 0.1, 0.1) if self.entails(*pair[1:]) else (0.1, 0.1, 0.8)) for pair in pairs]


def task(*texts):
    return Task("q", [ComparisonTexts(samples, samples[0]) for samples in texts], Relations())


@settings(max_examples=200)
@given(st.lists(st.sampled_from("abcdefgh"), min_size=1, max_size=12), st.integers())
def test_rounds_ask_exactly_what_sequential_clustering_would(samples, seed):
    backend, needed, founders, expected = Arbitrary(seed), set(), [], []

    def entails(a, b):
        needed.update([(a, b)] if a != b else [])
        return backend.entails(a, b)

    for text in samples:
        home = next((f for f in founders if entails(f, text) and entails(text, f)), None)
        founders += [text] if home is None else []
        expected.append(founders.index(home or text))
    work = task(samples)
    complete(backend, [work], frozenset({"clusters"}))
    assert work.relations.clusters(samples)[0] == expected
    assert sorted(backend.asked) == sorted(needed)


def test_equal_texts_and_known_pairs_never_reach_the_backend():
    backend, work = Arbitrary(0), task("aab", "bac")
    (found,) = complete(backend, [work], frozenset({"entailment"}))
    assert sorted(map("".join, backend.asked)) == ["ab", "ac", "ba", "bc", "ca", "cb"]
    again = Task("q", work.answers, Relations.from_records([found.to_record()]))
    assert again.wanted(frozenset({"entailment", "answer_entailment"})) == []
