"""Structured answers: the cost per field, and with --model the embedded model on BFCL's simple calls.

The model writes each call under the function's JSON schema. It writes results/structured.csv, and keeps its
answers in runs/bfcl.
"""

import argparse
import json
from collections.abc import Iterator
from itertools import islice, product
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.measure import command, seconds
from llm_uq import Scorer
from tests.support.command import write_config
from tests.support.data import DATA, ROOT, read_jsonl, write_jsonl
from tests.support.gguf import small_gguf

FOLDER = Path("runs/bfcl")
TYPES = {"dict": "object", "float": "number", "tuple": "array", "any": "string"}
SCORES = "field_dissent,dissent,dse,seneca,se,perplexity,least_likely_token"
LEFT_OUT = object()


def cost_per_field() -> None:
    scorer, taken = Scorer("lexical"), {}
    for fields in (10, 100, 1000):  # the first is a warm-up
        records = [
            {
                "question": "Fill it in.",
                "samples": [
                    json.dumps({f"f{n}": n * (n != s) + r for n in range(fields)}) for s in range(11)
                ],
            }
            for r in range(20)
        ]
        taken[fields] = seconds(lambda records=records: scorer.score_many(records)) / len(records)
    print(
        f"ms per answer: {1000 * taken[100]:.0f} with 100 fields; {taken[1000] / taken[100]:.1f} x with 1,000"
    )


def schema(given: dict[str, Any]) -> dict[str, Any]:
    """In JSON Schema's own words, and bounded so that a small model comes to an end."""
    found = {"type": TYPES.get(given["type"], given["type"])}
    if "properties" in given:
        inner = {name: schema(each) for name, each in given["properties"].items()}
        found |= {"properties": inner, "required": given.get("required", []), "additionalProperties": False}
    if "items" in given:
        found |= {"items": schema(given["items"]), "maxItems": 6}
    return found | ({"enum": given["enum"]} if "enum" in given and "items" not in given else {})


def right(value: Any) -> Iterator[Any]:
    """Each value that is right. In an object, each key lists its right values, and "" lets it be left out."""
    if isinstance(value, dict):
        options = (each if isinstance(each, list) else [each] for each in value.values())
        listed = [[v for one in each for v in ([LEFT_OUT] if one == "" else right(one))] for each in options]
        for chosen in product(*listed):
            yield {key: each for key, each in zip(value, chosen, strict=True) if each is not LEFT_OUT}
    elif isinstance(value, list):
        yield from map(list, product(*map(right, value)))
    else:
        yield value


def questions() -> Iterator[dict[str, Any]]:
    asked, possible = (read_jsonl(path) for path in sorted((DATA / "questions").glob("bfcl_simple*.jsonl")))
    truths = {row["id"]: row["ground_truth"] for row in possible}
    for row in asked:
        function, (arguments,) = row["function"], truths[row["id"]].values()
        shape = {"name": "arguments", "schema": schema(function["parameters"])}
        names = ", ".join(function["parameters"]["properties"])
        yield {
            "id": row["id"],
            "question": f"{row['question']}\nGive the arguments of {function['name']}({names}) as JSON.",
            "response_format": {"type": "json_schema", "json_schema": shape},
            "references": list(map(json.dumps, islice(right(arguments), 500))),
        }


def on_bfcl(limit: int) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    write_jsonl(FOLDER / "bfcl.jsonl", list(questions()))
    settings = {"models": small_gguf(), "datasets": "bfcl.jsonl", "entailment": "lexical", "judges": "match"}
    settings |= {"scores": SCORES, "sampling": {"n": 5, "max_tokens": 120}, "limit": limit}
    command("run", write_config(FOLDER / "config.yaml", out=".", **settings))
    calls, fields = (pd.read_csv(FOLDER / f"{name}.csv") for name in ("auroc", "field_metrics"))
    fields = fields.query("metric == 'auroc'").rename(columns={"fields": "n", "value": "auroc"})
    both = pd.concat([calls.assign(of="calls"), fields.assign(of="fields")])
    table = both[["of", "method", "n", "incorrect", "auroc", "ci_low", "ci_high"]].round(3)
    table.to_csv(ROOT / "results/structured.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", type=int, nargs="?", const=400, metavar="N", help="ask the first N")
    on_bfcl(limit) if (limit := parser.parse_args().model) else cost_per_field()
