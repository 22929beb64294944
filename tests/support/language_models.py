"""Real language models with random weights, in folders. Nothing is fetched."""

import torch
import transformers

from llm_uq.generation.model import Model
from llm_uq.generation.pretrained.engine import TransformersEngine
from tests.support.nli_models import tokenizer

END = 2
CHAT = (
    "{% for m in messages %}[CLS] {{ m.role }} {{ m.content }} [SEP] {% endfor %}"
    "{% if add_generation_prompt %}[CLS] assistant{% endif %}"
)
_DECODER = {"hidden_size": 32, "num_hidden_layers": 4, "num_attention_heads": 4, "initializer_range": 0.2}
_LLAMA = _DECODER | {"intermediate_size": 64, "num_key_value_heads": 2, "max_position_embeddings": 700}
_BART = {"d_model": 32, "init_std": 0.2, "decoder_start_token_id": END} | {
    f"{side}_{name}": size
    for side in ("encoder", "decoder")
    for name, size in {"layers": 3, "attention_heads": 4, "ffn_dim": 64}.items()
}
FAMILIES = {
    "llama": _LLAMA,
    "gpt2": _DECODER,
    "mistral": _LLAMA | {"sliding_window": 6},
    "bloom": _DECODER,
    "t5": {
        "d_model": 32,
        "d_kv": 8,
        "d_ff": 64,
        "num_layers": 3,
        "num_heads": 4,
        "decoder_start_token_id": 0,
    },
    "bart": _BART,
    # No attention, and a past of its own kind.
    "mamba": {"hidden_size": 32, "num_hidden_layers": 2, "state_size": 4, "initializer_range": 0.2},
    # It counts its positions from the left, padding included.
    "trocr": {key: value for key, value in _BART.items() if not key.startswith("encoder")},
}


def auto_class(config):
    return (
        transformers.AutoModelForSeq2SeqLM if config.is_encoder_decoder else transformers.AutoModelForCausalLM
    )


def save_language_model(folder, family="llama", seed=0, options=None, **generation):
    """A tenth of the tokens end an answer, so answers differ in length. Only llama has a chat template."""
    words = tokenizer()
    words.chat_template = CHAT if family == "llama" else None
    tokens = {"pad_token_id": 0, "bos_token_id": 1, "eos_token_id": END}
    config = transformers.AutoConfig.for_model(
        family, vocab_size=len(words), **tokens, **options or FAMILIES[family]
    )
    torch.manual_seed(seed)
    model = auto_class(config).from_config(config)
    model.generation_config.update(**{"eos_token_id": list(range(END, len(words), 10))} | generation)
    transformers.logging.disable_progress_bar()
    model.save_pretrained(folder)
    words.save_pretrained(folder)
    return folder


def engine(name, **settings):
    return TransformersEngine(Model(name=str(name), backend="transformers", **settings))


class Stock:
    """The same checkpoint, by transformers' own plain forward pass."""

    def __init__(self, name):
        config = transformers.AutoConfig.from_pretrained(name)
        self.tokenizer = transformers.AutoTokenizer.from_pretrained(name)
        self.model = auto_class(config).from_pretrained(name, dtype=torch.float32).eval()

    def prompt(self, text):
        if not self.tokenizer.chat_template:
            return self.tokenizer(text)["input_ids"]
        chat = [{"role": "user", "content": text}]
        return self.tokenizer.apply_chat_template(chat, add_generation_prompt=True, return_dict=False)

    @torch.no_grad()
    def logprobs(self, text, tokens):
        """A row for each token's place, over the whole vocabulary."""
        prompt = self.prompt(text)
        if self.model.config.is_encoder_decoder:
            start = self.model.generation_config.decoder_start_token_id
            logits = self.model(
                torch.tensor([prompt]), decoder_input_ids=torch.tensor([[start, *tokens]])
            ).logits
        else:
            logits = self.model(torch.tensor([prompt + tokens])).logits[:, len(prompt) - 1 :]
        return logits[0, :-1].log_softmax(dim=-1)


def with_token_ids(engine, requests):
    """Each request's choices, with each token's number as its text."""
    engine._decoder.wording.piece = str
    return [each.choices for each in engine.write(requests)]


def assert_raw(name, requests):
    stock = Stock(name)
    for request, choices in zip(requests, with_token_ids(engine(name), requests), strict=True):
        for choice in choices:
            tokens = [int(token.text) for token in choice.tokens]
            expected = stock.logprobs(request.prompt, tokens)
            found = torch.tensor([token.logprob for token in choice.tokens])
            # GPT-2's logits are near -100, where float32's own rounding comes to about 1e-4.
            assert (found - expected[range(len(tokens)), tokens]).abs().max() < 3e-4
            assert request.temperature or expected.argmax(dim=1).tolist() == tokens
