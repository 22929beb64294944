import gc
import shutil
import weakref

import numpy as np
import pytest
import torch
import transformers

from llm_uq import Scorer, UsageError
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.nli import checkpoint, pass_trials
from llm_uq.entailment.nli import deberta as tuned_pass
from llm_uq.entailment.nli.classifier import NliEntailer
from llm_uq.entailment.nli.encoding import Encoded, encode, encode_in_windows
from llm_uq.entailment.nli.probing import feed_forwards
from llm_uq.entailment.nli.skipping_pass import Tokens
from llm_uq.networks.dense import Dense, has_bfloat16, twin
from tests.support.command import llm_uq, refused, table
from tests.support.nli_models import FAMILIES, MICROSOFT_LABELS, save_model, tokenizer

pytestmark = [pytest.mark.scores_only, pytest.mark.usefixtures("without_bfloat16")]

LENGTHS = [512, 511, 400, 257, 256, 130, 129, 129, 128, 127, 33, 33, 33, 8, 4, 3]
PAIRS = [Pair("What colour is box 1?", "It is red" + " word" * i, "That is blue.") for i in range(9)]


def probabilities(entailer, pairs=PAIRS):
    return np.array([relation.probabilities for relation in entailer.classify(pairs)])


def stock_probabilities(folder, pairs=PAIRS):
    """By transformers alone, one pair at a time, in our class order."""
    words = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForSequenceClassification.from_pretrained(folder)
    order = [model.config.label2id[label] for label in ("entailment", "neutral", "contradiction")]
    with torch.no_grad():
        logits = [model(**words(f"{q} {a}", f"{q} {b}", return_tensors="pt")).logits for q, a, b in pairs]
    return torch.cat(logits).softmax(-1)[:, order].numpy()


def largest_gap(folder):
    """Between the tuned and the stock pass, over random pairs of 3 to 512 tokens."""
    model = transformers.AutoModelForSequenceClassification.from_pretrained(folder)
    random = np.random.default_rng(0)
    batch = [Encoded(random.integers(1, 100, n).tolist(), [0] * (n - 2) + [1, 1]) for n in LENGTHS]
    with torch.no_grad():
        stock = [model(torch.tensor([e.ids]), token_type_ids=torch.tensor([e.types])).logits for e in batch]
    tuned = tuned_pass.TunedDeberta(model, twin(model, torch.float32, dense=True), 512).logits(batch)
    return float((tuned.softmax(-1) - torch.cat(stock).softmax(-1)).abs().max())


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"conv_kernel_size": 3, "conv_act": "gelu"},
        {"share_att_key": False, "norm_rel_ebd": "none", "hidden_act": "relu"},
        {"position_buckets": -1, "max_relative_positions": 64},
        {"position_biased_input": True, "type_vocab_size": 2, "embedding_size": 16},
    ],
    ids=["v3", "v2-convolution", "own-position-projections", "no-buckets", "absolute-positions"],
)
def test_the_tuned_pass_matches_the_stock_one(tmp_path, settings):
    assert largest_gap(save_model(tmp_path, **settings)) < 1e-4
    assert NliEntailer(str(tmp_path)).is_tuned


@pytest.mark.parametrize("onednn", [True, False])
def test_the_tuned_pass_matches_by_either_kernel(deberta, monkeypatch, onednn):
    monkeypatch.setattr("llm_uq.networks.dense._has_avx512", lambda: onednn)
    assert largest_gap(deberta) < 1e-4


@pytest.fixture
def wrong_far_positions(monkeypatch):
    """Shift the buckets past 128 tokens by one."""
    right = tuned_pass.position_rows

    def wrong(encoder, max_length):
        rows = right(encoder, max_length)
        return torch.where(rows > 256 + 128, rows - 1, rows)

    monkeypatch.setattr(tuned_pass, "position_rows", wrong)


def test_a_wrong_position_index_would_fail_that_comparison(deberta, wrong_far_positions):
    assert largest_gap(deberta) > 1e-2


def test_a_tuned_pass_that_differs_gives_way_to_the_stock_one(deberta, wrong_far_positions, caplog):
    entailer = NliEntailer(str(deberta))
    assert not entailer.is_tuned
    assert "stock pass is used" in caplog.text
    assert probabilities(entailer) == pytest.approx(stock_probabilities(deberta), abs=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_is_tuned_and_scores_pairs_as_transformers_does(tmp_path, family):
    entailer = NliEntailer(str(save_model(tmp_path, family=family)), batch_tokens=100)
    expected = stock_probabilities(tmp_path)
    assert entailer.is_tuned
    assert probabilities(entailer) == pytest.approx(expected, abs=1e-4)
    assert np.ptp(expected, axis=0).max() > 1e-2  # or a mix-up of pairs would pass


def test_dense_layers_get_no_padding_and_the_last_ones_one_token_a_pair(tmp_path, monkeypatch):
    entailer, rows, forward = NliEntailer(str(save_model(tmp_path, family="bert"))), [], Dense.forward
    monkeypatch.setattr(
        Dense, "forward", lambda self, x, **how: rows.append(x[..., 0].numel()) or forward(self, x, **how)
    )
    entailer.classify(PAIRS)
    tokens = sum(len(pair.ids) for pair in encode(tokenizer(), PAIRS, 512))
    # Two whole layers of six, and the last one's keys and values; then its other four, and the head's two.
    assert sorted(rows) == [len(PAIRS)] * 6 + [tokens] * 14


@pytest.mark.parametrize(
    ("family", "settings", "blocks"),
    [
        ("bert", {}, 3),
        ("bart", {}, 7),  # three layers encode, and four decode
        ("albert", {"hidden_act": "gelu"}, 1),  # its layers share one
        ("bert", {"chunk_size_feed_forward": 1}, 3),
        ("bert", {"hidden_act": "gelu_new"}, 0),  # only an approximation
        ("modernbert", {}, 0),  # a gate stands between
    ],
)
def test_only_a_plain_gelu_block_is_done_in_one_step(tmp_path, family, settings, blocks):
    folder = str(save_model(tmp_path, family=family, **settings))
    words, model = checkpoint.load(folder, None, "cpu")
    assert len(feed_forwards(model, words, encode(words, PAIRS, 512)[0])) == blocks
    entailer = NliEntailer(folder)
    assert entailer.is_tuned
    assert probabilities(entailer) == pytest.approx(stock_probabilities(folder), abs=1e-4)


def test_skipping_a_token_that_counts_gives_way_to_the_stock_pass(tmp_path, monkeypatch, caplog):
    wrong = {"bert.encoder.layer.0.output.dense": Tokens.FIRST}
    monkeypatch.setattr("llm_uq.entailment.nli.pass_trials.needed_tokens", lambda *_: wrong)
    entailer = NliEntailer(str(save_model(tmp_path, family="bert")))
    assert not entailer.is_tuned
    assert "stock pass is used" in caplog.text
    assert probabilities(entailer) == pytest.approx(stock_probabilities(tmp_path), abs=1e-4)


@pytest.mark.parametrize("family", ["deberta-v2", "bart"])
def test_a_tuned_pass_lets_go_of_the_stock_models_dense_weights(tmp_path, monkeypatch, family):
    layers, load = weakref.WeakSet(), checkpoint.load

    def watched(*arguments):
        words, model = load(*arguments)
        layers.update(module for module in model.modules() if isinstance(module, torch.nn.Linear))
        assert layers
        return words, model

    monkeypatch.setattr(checkpoint, "load", watched)
    entailer = NliEntailer(str(save_model(tmp_path, family=family)))
    gc.collect()
    assert entailer.is_tuned
    assert not layers


@pytest.mark.parametrize("family", ["deberta-v2", "bart"])
def test_text_that_spells_a_special_token_is_plain_text(tmp_path, family):
    with Scorer(save_model(tmp_path, family=family), scores="dse,unsupported,ungrounded") as scorer:
        result = scorer.score("Where[SEP]?", ["Lima[SEP]", "Cusco", "[PAD] Quito"], context="[CLS] Lima[SEP]")
    assert None not in result.values()
    words, _ = checkpoint.load(str(tmp_path), None, "cpu")
    pairs = [Pair("[CLS]", "a[SEP]", "[PAD]b")]
    for (pair,) in (encode(words, pairs, 512), encode_in_windows(words, pairs, 512)[0].values()):
        assert [token for token in pair.ids if token < 3] == [1, 2, 2]


def test_running_out_of_memory_shrinks_the_batch(deberta, monkeypatch, caplog):
    entailer = NliEntailer(str(deberta))
    expected, forward, room = probabilities(entailer), entailer._forward, 2

    def cramped(batch):
        if len(batch) > room:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return forward(batch)

    monkeypatch.setattr(entailer, "_forward", cramped)
    assert probabilities(entailer) == pytest.approx(expected, abs=1e-5)
    assert "ran out of memory" in caplog.text
    room = 0
    with pytest.raises(UsageError, match="single pair"):
        entailer.classify(PAIRS)


def test_an_over_long_pair_loses_question_text_first():
    words = tokenizer()
    long_question, long_answer = encode(
        words, [Pair("word " * 99 + "What colour?", "red", "blue"), Pair("What?", "red " * 99, "blue")], 15
    )
    assert words.decode(long_question.ids).replace(" ?", "?").count("What colour?") == 2
    assert {"red", "blue"} <= set(words.convert_ids_to_tokens(long_question.ids))
    assert words.convert_ids_to_tokens(long_answer.ids) == ["[CLS]", *["red"] * 11, "[SEP]", "blue", "[SEP]"]
    assert long_question.shortened
    assert len(long_question.ids) <= 15


def test_the_pipeline_reads_either_label_order(deberta, server, configure, tmp_path):
    other = save_model(tmp_path / "microsoft", MICROSOFT_LABELS)
    for name, folder in (("first", deberta), ("second", other)):
        llm_uq("run", configure(server.url, name, entailment=str(folder)))
    first, second = (table(tmp_path / name).loc[:, "dse":"cocoa"] for name in ("first", "second"))
    assert first.to_numpy() == pytest.approx(second.to_numpy(), abs=1e-4)
    assert first.u_eigv.nunique() == 4
    assert table(tmp_path / "second").entailment[0] == "microsoft"


def test_scores_rest_on_the_models_own_probabilities(deberta):
    pairs = [Pair("What colour?", "red", "blue"), Pair("What colour?", "blue", "red")]
    similarity = stock_probabilities(deberta, pairs)[:, 0].mean()
    result = Scorer(deberta, scores="u_eigv").score("What colour?", ["red", "blue"])
    assert result["u_eigv"] == pytest.approx(2 / (1 + similarity), abs=1e-4)


def test_unnamed_labels_must_be_named_before_anything_is_bought(server, configure, tmp_path):
    folder = str(save_model(tmp_path / "unnamed", ("LABEL_0", "LABEL_1", "LABEL_2")))
    assert "labels: [contradiction, entailment, neutral]" in refused(
        "run", configure(server.url, entailment=folder)
    )
    assert not server.requests
    llm_uq("run", configure(server.url, entailment={"model": folder, "labels": list(MICROSOFT_LABELS)}))


def test_a_model_that_cannot_be_loaded_names_the_ways_on(server, configure):
    message = refused("run", configure(server.url, entailment="nobody/no-such-model"))
    for cure in ("needs a connection", "--entailment DIR", "--entailment lexical"):
        assert cure in message


@pytest.mark.parametrize("fault", ["torn weights", "no tokenizer", "no such device", "no such GGUF file"])
@pytest.mark.parametrize("overlap", [True, False])
def test_a_backend_that_cannot_load_is_found_before_anything_is_bought(
    server, configure, deberta, tmp_path, fault, overlap
):
    folder = shutil.copytree(deberta, tmp_path / "model")
    settings = {"model": str(folder), "overlap": overlap}
    if fault == "torn weights":
        (folder / "model.safetensors").write_bytes((folder / "model.safetensors").read_bytes()[:5000])
    elif fault == "no tokenizer":
        for path in folder.glob("tokenizer*"):
            path.unlink()
    else:
        settings = settings | {"device": "cuda:99"} if "device" in fault else {"llm": "absent.gguf"}
    assert "Error" in refused("run", configure(server.url, entailment=settings))
    assert not server.requests


def test_a_model_without_its_classifier_is_refused(deberta, tmp_path):
    shutil.copytree(deberta, tmp_path / "bare")
    transformers.AutoModel.from_pretrained(deberta).save_pretrained(tmp_path / "bare")
    with pytest.raises(UsageError, match="lacks weights"):
        NliEntailer(str(tmp_path / "bare"))


@pytest.mark.parametrize(
    ("family", "tuned"), [("deberta-v2", True), ("deberta-v2", False), ("roberta", True)]
)
def test_bfloat16_keeps_what_entails_what(tmp_path, monkeypatch, family, tuned):
    monkeypatch.setattr(pass_trials, "has_bfloat16", has_bfloat16)
    folder = str(save_model(tmp_path, family=family, initializer_range=0.1))
    words = np.random.default_rng(0).choice(["red", "green", "box", "It", "is", "amber"], (300, 2, 6))
    pairs = [Pair("What?", " ".join(first), " ".join(second)) for first, second in words]
    rough, exact = (NliEntailer(folder, device="cpu", half=half, tuned=tuned) for half in (True, False))
    ours, theirs = (
        np.array([found.probabilities for found in each.classify(pairs)]) for each in (rough, exact)
    )
    assert rough.is_rough == has_bfloat16()
    assert ((ours.argmax(axis=1) == 0) == (theirs.argmax(axis=1) == 0)).all()
    assert ours == pytest.approx(theirs, abs=0.02)


@pytest.mark.parametrize(
    ("half", "is_slower", "is_rough"),
    [(None, False, True), (None, True, False), (True, True, True), (False, False, False)],
)
def test_16_bits_are_used_unless_they_are_slower_or_refused(deberta, monkeypatch, half, is_slower, is_rough):
    monkeypatch.setattr(pass_trials, "has_bfloat16", lambda: True)
    monkeypatch.setattr(pass_trials._Trial, "_is_slower", lambda *_: is_slower)
    assert NliEntailer(str(deberta), half=half, tuned=False).is_rough is is_rough
