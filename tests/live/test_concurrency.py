"""One Scorer among threads and forks."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from llm_uq import Scorer, UsageError
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.lexical import LexicalEntailer
from llm_uq.entailment.sharing import SharedEntailer
from tests.support.command import wait_until
from tests.support.server import error, kind_of, prompt_of, reply

ASKED = "What colour is box 1?"


def test_closing_ends_a_question_under_way(serve):
    release = threading.Event()
    server = serve(lambda request: (release.wait(30), reply(request))[1])
    scorer = Scorer("lexical", model="m", base_url=server.url)
    with ThreadPoolExecutor() as threads:
        asking = threads.submit(scorer.ask, ASKED)
        wait_until(lambda: server.requests)
        scorer.close()
        with pytest.raises(UsageError, match="closed"):
            asking.result(10)
    release.set()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_process_can_ask(server, deberta):
    with Scorer(deberta, model="m", base_url=server.url) as scorer:
        expected = scorer.ask(ASKED)
        if not (child := os.fork()):
            threading.Timer(60, os._exit, [2]).start()
            try:
                same = scorer.ask(ASKED).samples == expected.samples
                scorer.close()
                os._exit(not same)
            finally:
                os._exit(3)
        assert os.waitpid(child, 0)[1] == 0
        assert scorer.ask(ASKED).samples == expected.samples


@pytest.mark.parametrize("waiting", ["samples", "entailment"])
def test_equal_questions_and_llm_entailment_run_side_by_side(serve, waiting):
    together, first = threading.Barrier(8, timeout=20), {}

    def script(request):
        is_first = first.setdefault(kind_of(request), prompt_of(request)) == prompt_of(request)
        if kind_of(request) == waiting and is_first:
            together.wait()
        return reply(request)

    url = serve(script).url
    with Scorer({"llm": {"name": "m", "base_url": url}}, model="m", base_url=url, scores="dse") as scorer:
        assert len({each["dse"] for each in ThreadPoolExecutor(8).map(scorer.ask, [ASKED] * 8)}) == 1
    assert not together.broken


def test_one_callers_403_fails_only_them(serve):
    server = serve(lambda request: error(403, "Forbidden") if "bad" in prompt_of(request) else reply(request))
    with Scorer("lexical", model="m", base_url=server.url) as scorer:
        expected = scorer.ask(ASKED)
        with pytest.raises(UsageError, match="403"):
            scorer.ask("A bad one?")
        assert scorer.ask(ASKED) == expected


def test_pairs_that_wait_share_the_next_batch():
    batches, release = [], threading.Event()

    class Slow(LexicalEntailer):
        def classify(self, pairs):
            batches.append(len(pairs))
            release.wait(20)
            return super().classify(pairs)

    shared, jobs = SharedEntailer(Slow), [[Pair("Q?", "3", str(n))] * 2 for n in range(6)]
    with ThreadPoolExecutor(6) as threads:
        results = [threads.submit(shared.classify, jobs[0])]
        wait_until(lambda: batches)
        results += [threads.submit(shared.classify, job) for job in jobs[1:]]
        wait_until(lambda: len(shared._waiting["classify"]) == 5)
        release.set()
    assert batches == [2, 10]
    assert [each.result() for each in results] == list(map(LexicalEntailer().classify, jobs))


def test_a_shared_model_may_be_closed_by_each_who_shares_it():
    closed = []
    shared = SharedEntailer(lambda: SimpleNamespace(close=lambda: closed.append(1)))
    shared.load()
    shared.close()
    shared.close()
    assert closed == [1]
