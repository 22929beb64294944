"""Generation with a real chat model, beside transformers' own `generate`.

Both sides write ten samples, a greedy answer and a best guess for each question, with log-probs. `generate`
gets one question at a time and then all at once, and its better time counts. The two sides draw different
answers, so the ratio is also given per token.
"""

import argparse
import resource
from typing import Any

import torch
import transformers

from benchmarks.measure import recorded, seconds
from llm_uq.generation.model import DEMO_MODEL
from llm_uq.generation.protocol import Request
from llm_uq.prompts import default_prompt, fill
from tests.support.language_models import engine

CAP = 100
# The temperature, top_p and number of each draw of the paper's protocol.
DRAWS = ((1.0, 0.9, 10), (0.1, 0.9, 1), (0.0, 1.0, 1))


def time_ours(name: str, dtype: str, prompts: list[str]) -> tuple[float, int]:
    loaded, replies = engine(name, engine={"device": "cpu", "dtype": dtype}), []
    requests = [
        Request(prompt, temperature, top_p, CAP, 100 * place, n=n, is_judged=temperature == 0.1)
        for place, prompt in enumerate(prompts)
        for temperature, top_p, n in DRAWS
    ]
    before = resource.getrusage(resource.RUSAGE_SELF)
    taken = seconds(lambda: replies.extend(loaded.generate(requests)))
    after = resource.getrusage(resource.RUSAGE_SELF)
    in_kernel, in_program = after.ru_stime - before.ru_stime, after.ru_utime - before.ru_utime
    print(f"ours spends {in_kernel / (in_kernel + in_program):.0%} of its processor time in the kernel")
    return taken, sum(len(answer.logprobs) for reply in replies for answer in reply.answers)


def generate(model: Any, tokenizer: Any, prompts: list[str]) -> int:
    """Write every draw for these prompts, and count the tokens."""
    chats = [[{"role": "user", "content": prompt}] for prompt in prompts]
    encoded = tokenizer.apply_chat_template(
        chats, add_generation_prompt=True, padding=True, return_tensors="pt", return_dict=True
    )
    tokens = 0
    for temperature, top_p, n in DRAWS:
        sampling = {"do_sample": True, "temperature": temperature, "top_p": top_p, "top_k": 0}
        output = model.generate(
            **encoded,
            **(sampling if temperature else {"do_sample": False}),
            num_return_sequences=n,
            max_new_tokens=CAP,
            output_logits=True,
            return_dict_in_generate=True,
        )
        written = output.sequences[:, -len(output.logits) :]
        for place, logits in enumerate(output.logits):
            logits.log_softmax(dim=1).gather(1, written[:, place, None])
        tokens += int(((written != tokenizer.eos_token_id).sum(dim=1) + 1).clamp(max=CAP).sum())
    return tokens


def time_generate(name: str, dtype: str, prompts: list[str]) -> list[tuple[float, int]]:
    tokenizer = transformers.AutoTokenizer.from_pretrained(name, padding_side="left")
    model = transformers.AutoModelForCausalLM.from_pretrained(name, dtype=getattr(torch, dtype))

    def timed(batches: list[list[str]]) -> tuple[float, int]:
        torch.manual_seed(0)
        counts = []
        taken = seconds(lambda: counts.extend(generate(model, tokenizer, batch) for batch in batches))
        print(f"generate, {len(batches[0])} at once: {taken:.1f} s, {sum(counts):,} tokens", flush=True)
        return taken, sum(counts)

    return [timed([[prompt] for prompt in prompts]), timed([prompts])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=DEMO_MODEL)
    parser.add_argument("--dtype", default="float32", choices=["float32", "bfloat16"])
    parser.add_argument("--questions", type=int, default=8)
    given = parser.parse_args()
    rows = recorded("llama2-7b-chat_triviaqa", given.questions)
    prompts = [fill(default_prompt("question"), question=row["question"]) for row in rows]
    taken, tokens = time_ours(given.model, given.dtype, prompts)
    print(f"ours: {taken:.1f} s, {tokens:,} tokens", flush=True)
    their_time, their_tokens = min(time_generate(given.model, given.dtype, prompts))
    ratio = their_time / taken
    print(f"{ratio:.1f} times as fast; per token, {ratio * tokens / their_tokens:.1f}")


if __name__ == "__main__":
    main()
