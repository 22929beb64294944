"""The pass that a GPU gets. The CPU runs it here; make test-gpu runs the tests that need CUDA."""

import time
from collections import Counter

import numpy as np
import pytest
import torch
import transformers
from torch.utils._python_dispatch import TorchDispatchMode

from llm_uq import Scorer
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.nli import checkpoint, pass_trials
from llm_uq.entailment.nli.classifier import NliEntailer
from llm_uq.entailment.nli.encoding import Encoded, encode
from llm_uq.entailment.nli.padded_deberta import PaddedDeberta
from llm_uq.entailment.nli.skipping_pass import stock_logits
from llm_uq.networks.dense import twin
from llm_uq.networks.downloads import chosen_device
from llm_uq.recipe.entailers import EntailmentSettings
from tests.entailment.test_nli import LENGTHS, PAIRS, probabilities, stock_probabilities
from tests.support.nli_models import save_model

needs_cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no CUDA device")
WORDS = np.random.default_rng(0).choice(["red", "green", "box", "It", "is", "amber"], (300, 2, 9))
MANY = [
    Pair("What?", " ".join(first[: 2 + n % 7]), " ".join(second)) for n, (first, second) in enumerate(WORDS)
]


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.counts = Counter()

    def __torch_dispatch__(self, function, types, arguments=(), options=None):
        self.counts[function.__name__] += not function.is_view
        return function(*arguments, **options or {})


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    monkeypatch.setattr(pass_trials, "pads_batches", lambda device: True)
    monkeypatch.setattr(pass_trials, "narrow_type", lambda device: torch.bfloat16)
    monkeypatch.setattr(pass_trials, "_TIMED_PAIRS", {True: 6})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"conv_kernel_size": 3, "conv_act": "gelu"},
        {"share_att_key": False, "position_biased_input": True, "type_vocab_size": 2},
    ],
)
@pytest.mark.slow
def test_the_padded_pass_matches_the_stock_one_with_fewer_kernels(tmp_path, settings):
    words, model = checkpoint.load(str(save_model(tmp_path, **settings)), None, "cpu")
    random = np.random.default_rng(0)
    batch = [Encoded(random.integers(1, 100, n).tolist(), [0] * (n - 2) + [1, 1]) for n in LENGTHS]
    forward = PaddedDeberta(model, twin(model, torch.float32, dense=True), 512).logits
    with Operations() as ours:
        found = forward(batch)
    with Operations() as stock:
        expected = stock_logits(model, words, batch)
    assert found.softmax(-1).numpy() == pytest.approx(expected.softmax(-1).numpy(), abs=1e-4)
    assert ours.counts.total() <= stock.counts.total()
    assert not ours.counts["_local_scalar_dense.default"]


@pytest.mark.slow
def test_bfloat16_in_padded_batches_keeps_every_decision(as_on_a_gpu, tmp_path, monkeypatch):
    monkeypatch.setattr("llm_uq.entailment.nli.classifier._PAIRS_AT_ONCE", 128)
    monkeypatch.setattr(pass_trials._Trial, "_is_slower", lambda *_: False)
    folder = str(save_model(tmp_path, initializer_range=0.1))
    rough = NliEntailer(folder, batch_tokens=600)
    ours, exact = (
        probabilities(rough, MANY),
        probabilities(NliEntailer(folder, half=False, tuned=False), MANY),
    )
    assert rough.is_rough and rough.is_tuned
    assert ((ours.argmax(axis=1) == 0) == (exact.argmax(axis=1) == 0)).all()
    assert ours == pytest.approx(exact, abs=0.02)


def test_the_trial_keeps_the_faster_pass(as_on_a_gpu, deberta, monkeypatch):
    quick = PaddedDeberta.logits
    monkeypatch.setattr(PaddedDeberta, "logits", lambda self, batch: time.sleep(0.2) or quick(self, batch))
    entailer = NliEntailer(str(deberta), half=False)
    assert not entailer.is_tuned
    assert probabilities(entailer) == pytest.approx(stock_probabilities(deberta), abs=1e-4)


def test_each_text_is_tokenised_once_and_pairs_are_the_tokenizers_own(deberta, monkeypatch):
    words = transformers.AutoTokenizer.from_pretrained(deberta)
    expected = [words(f"{q} {a}", f"{q} {b}") for q, a, b in PAIRS]
    assert [(each.ids, each.types) for each in encode(words, PAIRS, 512)] == [
        (each["input_ids"], each["token_type_ids"]) for each in expected
    ]


def test_precision_is_no_part_of_the_identity():
    assert len({EntailmentSettings(half=half).identity(str, "") for half in (None, True, False)}) == 1


@pytest.mark.parametrize(("free", "chosen"), [([1, 40], "cuda:1"), ([1, 2], "cpu"), ([], "cpu")])
def test_auto_takes_a_gpu_only_if_it_has_room(free, chosen, monkeypatch, caplog):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: bool(free))
    monkeypatch.setattr(torch.cuda, "device_count", lambda: len(free))
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda index: (free[index] * 2**30, 80 * 2**30))
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert chosen_device("auto", 3 * 2**30) == chosen
    assert ("--device" in caplog.text) is (free == [1, 2])


@pytest.mark.gpu
@needs_cuda
@pytest.mark.parametrize("family", ["deberta-v2", "bert"])
def test_cuda_gives_the_clusters_of_the_stock_pass_on_the_cpu(tmp_path, family):
    folder = str(save_model(tmp_path, family=family, initializer_range=0.1))
    records = [
        {"question": "What?", "samples": [pair.premise for pair in MANY[i : i + 10]]}
        for i in range(0, 300, 10)
    ]
    ours, stock = (
        [result.clusters for result in Scorer({"model": folder} | settings).score_many(records)]
        for settings in ({"device": "cuda", "half": True}, {"device": "cpu", "half": False, "tuned": False})
    )
    assert ours == stock
