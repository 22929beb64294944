"""The transformers engine against the library's own forward pass."""

import asyncio
import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
import transformers
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from llm_uq import Calibration, Scorer, UsageError
from llm_uq.generation.batching import BatchingBackend
from llm_uq.generation.pretrained.engine_options import Engine
from llm_uq.generation.pretrained.internals import rauq
from llm_uq.generation.pretrained.loading import load
from llm_uq.generation.pretrained.nucleus import draw
from llm_uq.generation.pretrained.passes import PlainPass
from llm_uq.generation.pretrained.tree import TreePass
from llm_uq.generation.protocol import UNCAPPED, Request, RequestError
from llm_uq.methods.states import unpack_states
from llm_uq.recipe.recipe import RoleModels
from llm_uq.workers import LocalWorker
from tests.support.language_models import (
    FAMILIES,
    Stock,
    assert_raw,
    engine,
    save_language_model,
    with_token_ids,
)
from tests.support.nli_models import save_model
from tests.upgrade.test_runs import STORED

PROMPTS = ["What colour is box " + "word " * count for count in (9, 10, 11, 0, 300)]
REQUESTS = [
    request
    for seed, prompt in enumerate(PROMPTS)
    for request in (
        Request(prompt, 1.3, 0.9, 8, 100 * seed, n=4),
        Request(prompt, 0.1, 0.9, 8, seed, is_judged=True),
        Request(prompt, 0, 1, 5, 0),
    )
]


@pytest.fixture(scope="module")
def llama(tmp_path_factory):
    return save_language_model(tmp_path_factory.mktemp("llama"))


def texts(replies):
    return [[answer.text for answer in reply.answers] for reply in replies]


@pytest.mark.parametrize("family", FAMILIES)
def test_logprobs_are_those_of_a_plain_pass_whatever_the_batch_and_temperature(family, tmp_path, caplog):
    assert_raw(save_language_model(tmp_path, family), REQUESTS[: 9 if family == "mamba" else None])
    assert family == "mamba" or ("right, but slow" in caplog.text) == (family == "trocr")


@pytest.mark.parametrize(("family", "is_tree"), [("llama", True), ("mistral", False), ("t5", False)])
def test_only_a_decoder_that_sees_all_its_past_runs_as_a_tree(family, is_tree, tmp_path):
    assert (engine(save_language_model(tmp_path, family))._decoder.start_pass is TreePass) == is_tree


@torch.inference_mode()
def test_a_tree_holds_the_states_and_the_attention_of_a_plain_pass(llama):
    prompts, steps = [[5, 6, 7, 8, 9], [5, 6, 11]], []
    eager = load(str(llama), None, Engine())
    for run in (TreePass(engine(llama)._decoder.checkpoint, prompts), PlainPass(eager, prompts)):
        for parents, tokens in (([0, 0, 1], [13, 14, 15]), ([1, 2, 2], [16, 17, 18])):
            run.step()
            run.extend(parents, tokens)
        step = run.step()
        steps.append([step.logits, torch.stack(list(step.states)), step.attention])
    torch.testing.assert_close(*steps, atol=1e-4, rtol=1e-4)


def test_answers_without_a_cap_share_batches_and_are_those_of_the_largest_cap(llama, monkeypatch):
    monkeypatch.setattr("llm_uq.generation.pretrained.engine._LONGEST_ANSWER", 40)
    loaded, request = engine(llama, engine={"batch_tokens": 100}), replace(REQUESTS[0], n=10)
    (expected,) = engine(llama).generate([replace(request, max_tokens=40)])
    monkeypatch.setattr(loaded._in_batches.__func__, "__defaults__", ((4, 12),))
    sizes, write = [], type(loaded._decoder).write
    monkeypatch.setattr(
        type(loaded._decoder), "write", lambda self, batch: sizes.append(len(batch)) or write(self, batch)
    )
    (reply,) = loaded.generate([replace(request, max_tokens=UNCAPPED)])
    lengths = [len(answer.logprobs) for answer in expected.answers]
    assert min(lengths) <= 4 and max(lengths) > 12 and sizes[0] == 10
    assert [(a.text, a.cut_off) for a in reply.answers] == [(a.text, a.cut_off) for a in expected.answers]


def test_finished_answers_are_handed_over_before_the_rest_is_begun(llama):
    loaded, calls = engine(llama, engine={"batch_tokens": 70}), []

    def generate(held, requests):
        calls.append(len(requests))
        return held.generate(requests, seconds=0)

    async def ask():
        backend = BatchingBackend(LocalWorker(lambda: loaded), generate, 48)
        return await asyncio.gather(*map(backend.complete, REQUESTS))

    assert texts(asyncio.run(ask())) == texts(loaded.generate(REQUESTS))
    assert calls == [15, 12, 9, 6, 3]


@pytest.mark.parametrize("family", ["llama", "t5"])
def test_a_seed_gives_the_same_answers_in_any_batch(family, tmp_path):
    folder = save_language_model(tmp_path, family)
    whole, small = engine(folder), engine(folder, engine={"batch_tokens": 70})
    together = texts(whole.generate(REQUESTS))
    assert len(set(together[0])) > 1
    assert texts(small.generate(REQUESTS[::-1]))[::-1] == together
    later = replace(REQUESTS[0], seed=REQUESTS[0].seed + 2, n=2)
    assert texts(whole.generate([later])) == [together[0][2:]]


def test_generation_config_does_not_narrow_the_sampling(llama, tmp_path):
    narrow = {"do_sample": True, "top_k": 1, "temperature": 0.01, "repetition_penalty": 9.0, "max_length": 2}
    narrowed = engine(save_language_model(tmp_path, **narrow))
    assert texts(narrowed.generate(REQUESTS[:3])) == texts(engine(llama).generate(REQUESTS[:3]))


@pytest.mark.parametrize(("temperature", "top_p"), [(1, None), (1, 0.9), (0.5, 0.8), (2, 0.5)])
def test_tokens_are_drawn_as_by_the_librarys_own_temperature_and_nucleus(temperature, top_p):
    logits = torch.tensor([[0.3, 2, -1, 1.1, 0.9, -0.4, 1.5, 0]])
    warped = transformers.TopPLogitsWarper(top_p or 1)(None, logits / temperature)
    expected, random = warped[0].double().softmax(dim=0).numpy(), torch.Generator().manual_seed(0)
    drawn = draw(logits.log_softmax(dim=1).expand(4000, -1), temperature, top_p, [random] * 4000)
    counts = np.bincount(drawn, minlength=8)
    assert not counts[expected == 0].any()
    assert chisquare(counts[expected > 0], 4000 * expected[expected > 0]).pvalue > 0.001


def test_a_prompt_is_read_once_and_finished_rows_are_dropped(llama):
    loaded, shapes = engine(llama), []
    embeddings = loaded._decoder.checkpoint.network.get_input_embeddings()
    embeddings.register_forward_pre_hook(lambda _, inputs: shapes.append(inputs[0].shape))
    (samples, best_guess) = with_token_ids(loaded, [replace(REQUESTS[0], n=10, max_tokens=30), REQUESTS[1]])
    written = {
        tuple(t.text for t in c.tokens[:end])
        for c in (*samples, *best_guess)
        for end in range(1, len(c.tokens))
    }
    assert len({len(choice.tokens) for choice in samples}) > 2
    assert sum(map(math.prod, shapes)) == len(Stock(llama).prompt(PROMPTS[0])) + len(written)


@pytest.mark.slow
def test_a_batch_that_does_not_fit_is_halved_and_a_hopeless_prompt_fails_alone(llama, monkeypatch, caplog):
    loaded, step = engine(llama), TreePass.step
    expected = texts(loaded.generate(REQUESTS))

    def limited(self):
        if sum(map(len, self._seen)) > 100:
            raise torch.OutOfMemoryError("CUDA out of memory")
        return step(self)

    monkeypatch.setattr(TreePass, "step", limited)
    replies = loaded.generate(REQUESTS)
    assert texts(replies[:12]) == expected[:12]
    assert all("out of memory" in str(error) for error in replies[12:])
    assert "batch_tokens is now" in caplog.text


def test_what_cannot_be_answered_is_that_requests_failure(llama):
    picture = [{"role": "user", "content": [{"type": "image_url", "image_url": {"url": "x"}}]}]
    fine = REQUESTS[1]
    changes = [{"prompt": "word " * 695}, {"answer_format": {"tools": [{}]}}, {"prompt": picture}]
    changes += [{"extra": {"top_k": 5}}, {"extra": {"top_k": -1}}]
    *errors, reply = engine(llama).generate([replace(fine, **each) for each in changes])
    assert all(isinstance(error, RequestError) for error in errors) and len(reply.answers) == 1
    for error, words in zip(
        errors, ["context holds 700", "need a server", "only text", "top_k"], strict=True
    ):
        assert words in str(error)


def test_a_stop_text_ends_the_answer_and_the_cap_cuts_it_off(llama):
    (free,) = engine(llama).generate([replace(REQUESTS[0], n=10)])
    cut = next(place for place, answer in enumerate(free.answers) if answer.cut_off)
    text = free.answers[cut].text
    assert len(free.answers[cut].logprobs) == 8
    (stopped,) = engine(llama, extra_body={"stop": text[-3:]}).generate([replace(REQUESTS[0], n=10)])
    assert stopped.answers[cut].text == text[: text.index(text[-3:])].strip()
    assert not stopped.answers[cut].cut_off


@pytest.fixture(scope="module")
def wordings(llama, tmp_path_factory):
    plain = save_language_model(tmp_path_factory.mktemp("gpt2"), "gpt2")
    engines = engine(llama), engine(plain), engine(plain, template="[PAD] {prompt}")
    return [each._decoder.wording for each in engines]


@given(
    st.lists(st.sampled_from(["[SEP]", "[CLS]", "[PAD]", "\ufdd0", "0", "red", " ", "{{", "["]), max_size=8)
)
def test_a_message_that_spells_a_special_token_stays_text(wordings, pieces):
    request = Request("box " + "".join(pieces), 0, 1, 1, 0)
    special = [[token for token in wording.tokens(request) if token < 3] for wording in wordings]
    assert special == [[1, 2, 1], [1, 2], [1, 0, 2]]


def test_a_model_without_a_chat_template_says_what_it_is_given(tmp_path, caplog):
    caplog.set_level("INFO", "llm_uq")
    wording = engine(save_language_model(tmp_path, "gpt2"))._decoder.wording
    chat = [{"role": "system", "content": "red"}, {"role": "user", "content": "blue"}]
    assert wording.tokens(Request(chat, 0, 1, 1, 0)) == Stock(tmp_path).prompt("red\n\nblue")
    assert "has no chat template" in caplog.text


def test_remote_code_runs_only_when_asked_for(tmp_path, monkeypatch):
    folder, sign = save_language_model(tmp_path / "model"), tmp_path / "ran"
    monkeypatch.setattr("transformers.dynamic_module_utils.HF_MODULES_CACHE", str(tmp_path / "modules"))
    (folder / "own.py").write_text(f"open({str(sign)!r}, 'w').close()\n")
    config = json.loads((folder / "config.json").read_text())
    config |= {"model_type": "own", "auto_map": {"AutoConfig": "own.Config"}}
    (folder / "config.json").write_text(json.dumps(config))
    with pytest.raises(UsageError, match="trust_remote_code: true"):
        engine(folder)
    stored = {"backend": "transformers", "engine": {"trust_remote_code": True, "Trust-Remote-Code": True}}
    calibration = Calibration.load(STORED / "calibration-format-3-probe.json")
    first = RoleModels(settings=({"name": str(folder), **stored},))
    calibration = replace(calibration, recipe=calibration.recipe.but(models={"first": first}))
    with (
        Scorer("lexical", model=folder, calibration=calibration) as scorer,
        pytest.raises(UsageError, match="trust"),
    ):
        scorer.ask("What colour?")
    assert not sign.exists()
    with pytest.raises(UsageError):
        engine(folder, engine={"trust_remote_code": True})
    assert sign.exists()


def test_what_cannot_be_loaded_is_refused_with_the_cure(llama, tmp_path):
    with pytest.raises(UsageError, match="generates text"):
        engine(save_model(tmp_path / "classifier", family="bert"))
    with pytest.raises(UsageError, match="hf download"):
        engine("nobody/nothing")
    with pytest.raises(UsageError, match="set another 'device'"):
        engine(llama, engine={"device": "abacus"})
    with pytest.raises(ValueError, match="batch_tokens"):
        engine(llama, engine={"batch_token": 1})


def test_rauq_of_a_worked_example():
    """Of 6 layers, 2 to 4 count. In layer 3 the second head leads, and gives the least confidence."""
    attention = np.full((3, 6, 2), 0.9)
    attention[:, [0, 1, 5]] = 0
    attention[:, 3] = [[1, 0], [0.3, 0.2], [0.1, 0.4]]
    second = 0.2 * 0.8 + 0.8 * 0.2 * 0.5
    third = 0.2 * 0.1 + 0.8 * 0.4 * second
    assert rauq(np.array([0.5, 0.8, 0.1]), attention, 0.2) == pytest.approx(
        1 - math.log(0.5 * second * third) / 3
    )
    assert rauq(np.array([0.5]), attention[:1], 0.2) == pytest.approx(1 - math.log(0.5))


def test_the_judged_answer_keeps_what_a_plain_pass_has_inside(llama):
    stock, requests = Stock(llama), [replace(each, temperature=1) for each in REQUESTS[:9]]
    stock.model.set_attn_implementation("eager")
    written = with_token_ids(engine(llama), requests)
    assert [choices[0].inside is not None for choices in written] == [each.is_judged for each in requests]
    for request, (choice,) in zip(requests[1::3], written[1::3], strict=True):
        prompt, tokens = stock.prompt(request.prompt), [int(token.text) for token in choice.tokens]
        with torch.no_grad():
            inputs = torch.tensor([prompt + tokens[:-1]])
            output = stock.model(inputs, output_attentions=True, output_hidden_states=True)
        states = output.hidden_states[2][0, len(prompt) - 1 :]
        states = states / states.square().mean(dim=1, keepdim=True).sqrt()
        expected = torch.cat([states[0], states.mean(dim=0)])
        assert unpack_states(choice.inside.states)[0] == pytest.approx(expected.numpy(), abs=3e-3)
        attention = torch.cat(output.attentions).diagonal(dim1=2, dim2=3)[..., len(prompt) - 1 :]
        chances = np.exp([token.logprob for token in choice.tokens])
        assert choice.inside.rauq == pytest.approx(
            rauq(chances, attention.permute(2, 0, 1).numpy(), 0.5), 1e-4
        )


@pytest.mark.slow
def test_models_with_tied_weights_can_be_loaded_at_the_same_time(tmp_path):
    """A first and a second model are, since both are asked at once."""
    folders = [save_language_model(tmp_path / family, family) for family in ("t5", "gpt2")]
    request = Request("What colour?", 0, 1, 5, 0)
    alone = [engine(folder).write([request]) for folder in folders]
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(lambda folder: engine(folder).write([request]), folders * 4)) == alone * 4


def test_a_step_reads_from_the_device_once(llama, monkeypatch):
    loaded, reads, steps = engine(llama), [], []

    def counted(read):
        def reading(self):
            reads.extend(["llm_uq" in sys._getframe(1).f_code.co_filename])
            return read(self)

        return reading

    for name in ("tolist", "item", "__int__", "__float__", "__bool__"):
        monkeypatch.setattr(torch.Tensor, name, counted(getattr(torch.Tensor, name)))
    loaded._decoder.checkpoint.network.get_input_embeddings().register_forward_hook(
        lambda *_: steps.append(1)
    )
    loaded.generate([replace(REQUESTS[0], n=10, max_tokens=12, rivals=5, is_judged=True)])
    assert 0 < sum(reads) <= len(steps)
