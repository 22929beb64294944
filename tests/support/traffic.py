"""A scripted model whose errors are known, and an application's traffic to it."""

import random
import re
from concurrent.futures import ThreadPoolExecutor

from tests.support.server import choice, prompt_of

QUICK = ("--samples", 4, "--scores", "dissent")


class Boxes:
    """Each box is red. The model knows the even ones, and guesses at the odd ones.

    It is confidently wrong about box 0, and about the share `worse` of the others.
    """

    def __init__(self):
        self.name, self.worse = "m-1", 0

    def texts(self, box, draw, count):
        if box == 0 or random.Random(box).random() < self.worse:
            return ["Blue."] * count
        return [
            draw.choice(["Red.", "Blue.", "Green.", "Black."]) if box % 2 else "Red." for _ in range(count)
        ]

    def __call__(self, request):
        box = int(re.findall(r"box (\d+)", prompt_of(request))[-1])
        texts = self.texts(box, random.Random(str(request)), request.get("n", 1))
        choices = [choice(text, index=index) for index, text in enumerate(texts)]
        return {
            "model": self.name,
            "choices": choices,
            "usage": {"prompt_tokens": 20, "completion_tokens": 2 * len(texts)},
        }


def send(service, boxes, app, day=1, label=False, **fields):
    """Ask about each box, under a system prompt that changes. `label` sends true labels, as random ones."""

    def ask(numbered):
        number, box = numbered
        system = {"role": "system", "content": f"{day} May. Customer {number} writes."}
        messages = [system, {"role": "user", "content": f"What colour is box {box}?"}]
        found = service.ask(messages=messages, app=app, **fields)
        if label:
            service.label(found, found["answer"] == "Red.", random=True)
        return found

    with ThreadPoolExecutor(4) as callers:
        return list(callers.map(ask, enumerate(boxes)))
