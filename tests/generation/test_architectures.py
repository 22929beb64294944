"""Checkpoints that need care on the transformers backend. All are tiny, with random weights."""

import json
import shutil

import pytest
import transformers

from llm_uq import UsageError
from llm_uq.generation.protocol import RefusedError, Request
from tests.support.language_models import CHAT, FAMILIES, assert_raw, engine, save_language_model
from tests.support.nli_models import tokenizer

LLAMA = FAMILIES["llama"]
FACTORS = {"short_factor": [1.0] * 4, "long_factor": [1.0, 3.0, 10.0, 30.0]}
SWITCH = {"original_max_position_embeddings": 256}
OPTIONS = {
    # Its frequencies change at 256 tokens.
    "phi3": LLAMA | SWITCH | {"rope_scaling": {"type": "longrope", **FACTORS, **SWITCH}},
    # It forgets its state whenever it is given several tokens at once.
    "jamba": LLAMA | {"attn_layer_period": 2, "attn_layer_offset": 1, "num_experts": 2, "mamba_d_state": 4},
    # Its attentions have three axes.
    "rwkv": {"hidden_size": 32, "num_hidden_layers": 2},
    # Its hidden states have four.
    "gemma3n_text": LLAMA
    | {"head_dim": 8, "num_kv_shared_layers": 0, "hidden_size_per_layer_input": 8, "laurel_rank": 4}
    | {"activation_sparsity_pattern": [0.0] * 4, "vocab_size_per_layer_input": len(tokenizer())},
}
OPTIONS["jamba"]["use_mamba_kernels"] = False


@pytest.mark.parametrize("family", OPTIONS)
def test_logprobs_are_those_of_a_plain_pass_on_both_sides_of_a_piece(family, tmp_path):
    requests = [Request("word " * count, 1.0, None, 3, 0, is_judged=True) for count in (230, 290)]
    assert_raw(save_language_model(tmp_path, family, options=OPTIONS[family]), requests)


def test_a_model_that_also_reads_images_answers_in_text(tmp_path):
    words = tokenizer()
    words.chat_template = CHAT
    text = LLAMA | {"model_type": "mistral", "vocab_size": len(words), "head_dim": 8}
    vision = {"model_type": "pixtral", "hidden_size": 16, "intermediate_size": 16, "num_hidden_layers": 1}
    vision |= {"num_attention_heads": 2, "image_size": 16, "patch_size": 4, "head_dim": 8}
    config = transformers.AutoConfig.for_model("mistral3", text_config=text, vision_config=vision)
    transformers.AutoModelForImageTextToText.from_config(config).save_pretrained(tmp_path)
    words.save_pretrained(tmp_path)
    (reply,) = engine(tmp_path).generate([Request("word", 1.0, None, 3, 0)])
    assert reply.completion_tokens > 0


def test_no_message_is_passed_over_by_a_template(tmp_path):
    known = "{% for m in messages if m.role in ['system', 'user'] %}{{ m.role }} {{ m.content }} {% endfor %}"
    (save_language_model(tmp_path) / "chat_template.jinja").write_text(known)
    chats = [
        [{"role": role, "content": "word " * 20}, {"role": "user", "content": "word"}]
        for role in ("system", "developer", "tool")
    ]
    system, developer, tool = engine(tmp_path).generate([Request(each, 0, None, 1, 0) for each in chats])
    assert system.prompt_tokens == developer.prompt_tokens > 20
    assert isinstance(tool, RefusedError) and "'tool'" in str(tool)


def test_a_revision_pins_a_hub_model_and_one_that_is_not_found_is_an_error(tmp_path, monkeypatch):
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", True)
    stored = tmp_path / "models--acme--tiny"
    (stored / "refs").mkdir(parents=True)
    for seed, branch in enumerate(("main", "v2")):
        save_language_model(stored / "snapshots" / (str(seed) * 40), seed=seed)
        (stored / "refs" / branch).write_text(str(seed) * 40)
    main, branch = (
        engine("acme/tiny", revision=each)._decoder.checkpoint.fingerprint for each in (None, "v2")
    )
    assert main != branch
    with pytest.raises(UsageError, match="No branch or tag 'tuned'"):
        engine("acme/tiny", revision="tuned")


def test_a_quantised_model_is_refused_before_its_weights_are_read(tmp_path, monkeypatch):
    monkeypatch.setattr("llm_uq.generation.pretrained.loading.find_spec", lambda name: None)
    path = save_language_model(tmp_path) / "config.json"
    path.write_text(
        json.dumps(json.loads(path.read_text()) | {"quantization_config": {"quant_method": "fp8"}})
    )
    shutil.move(tmp_path / "model.safetensors", tmp_path / "elsewhere")
    with pytest.raises(UsageError, match=r"quantised \(fp8\).*accelerate"):
        engine(tmp_path)
