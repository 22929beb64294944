"""A trained NLI model, fetched from the hub by name."""

import json
import os
import subprocess
import sys

import pytest

from tests.support.command import finish, free_port, spawn, table
from tests.support.data import read_jsonl, write_jsonl
from tests.support.service import service

TRAINED = "cross-encoder/nli-deberta-v3-base"
ONLINE = {"HF_HUB_OFFLINE": "0", "OMP_NUM_THREADS": str(os.cpu_count())}
CONTEXT = "Marie Curie was born in Warsaw in 1867. Curie hired Debierne as her assistant. She liked cycling."
# Each sentence, and whether it should come out doubtful.
SENTENCES = {
    "Marie Curie was born in Warsaw in 1867.": False,
    "Warsaw was the birthplace of Marie Curie.": False,
    "Marie Curie was born in Warsaw in 1876.": True,
    "Marie Curie was not born in Warsaw in 1867.": True,
    "Debierne hired Curie as her assistant.": True,
}
KNOWN = {
    "question": "When did the war end?",
    "samples": [
        "It ended in 1945.",
        "The war was over in 1945.",
        "It ended in 1918.",
        "It did not end in 1945.",
    ],
    "best_guess": " ".join(SENTENCES),
    "context": CONTEXT,
}
SCORES = "dse,ungrounded"
IN_A_SCORER = f"""
import json, llm_uq
with llm_uq.Scorer({TRAINED!r}, scores={SCORES!r}) as scorer:
    print(json.dumps(scorer.score(**{KNOWN!r}).to_dict()))
"""


def run(*arguments, **environment):
    return spawn(*arguments, env=os.environ | ONLINE | environment)


@pytest.mark.slow
def test_known_pairs_in_a_run_a_scorer_and_the_service(tmp_path):
    path, flags = write_jsonl(tmp_path / "a.jsonl", [KNOWN | {"correct": False}]), ["--entailment", TRAINED]
    finish(run("run", "--answers", path, *flags, "--scores", SCORES, "--out", tmp_path), timeout=900)
    (stored,) = read_jsonl(next((tmp_path / "records/scores").glob("*.jsonl")))
    assert stored["clusters"] == [0, 0, 1, 2]
    assert (table(tmp_path, "sentences").ungrounded > 0.5).tolist() == list(SENTENCES.values())
    results = [
        json.loads(subprocess.check_output([sys.executable, "-c", IN_A_SCORER], env=os.environ | ONLINE))
    ]
    unused = f"http://127.0.0.1:{free_port()}/v1"
    with service("--model", "m", "--base-url", unused, *flags, "--scores", SCORES, **ONLINE) as running:
        results.append(running.call("/v1/score", KNOWN)[1])
    for each in results:
        assert each["clusters"] == [KNOWN["samples"][:2], KNOWN["samples"][2:3], KNOWN["samples"][3:]]
        assert [sentence["doubtful"] for sentence in each["sentences"]] == list(SENTENCES.values())


@pytest.mark.slow
def test_the_same_rule_holds_for_bart(tmp_path):
    path = write_jsonl(tmp_path / "a.jsonl", [KNOWN | {"correct": False}])
    flags = ["--entailment", "facebook/bart-large-mnli", "--scores", "ungrounded"]
    finish(run("run", "--answers", path, *flags, "--out", tmp_path), timeout=900)
    assert (table(tmp_path, "sentences").ungrounded > 0.5).tolist() == list(SENTENCES.values())


@pytest.mark.slow
def test_only_a_first_download_is_announced(tmp_path):
    script = """
import transformers
from llm_uq.networks.downloads import reading_weights
name = "cross-encoder/ms-marco-MiniLM-L6-v2"
for _ in range(2):
    with reading_weights(name, None, "model"):
        transformers.AutoModelForSequenceClassification.from_pretrained(name)
"""
    empty = os.environ | ONLINE | {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", script], env=empty, capture_output=True, text=True, check=True
    )
    assert done.stderr.count("Fetching the model cross-encoder/ms-marco-MiniLM-L6-v2") == 1


@pytest.mark.slow
def test_with_no_network_and_no_copy_the_error_names_the_cure(tmp_path):
    path = write_jsonl(tmp_path / "a.jsonl", [KNOWN | {"correct": False}])
    nowhere = {"HF_HOME": str(tmp_path), "HF_HUB_CACHE": str(tmp_path), "HF_HUB_OFFLINE": "1"}
    _, said = finish(run("run", "--answers", path, "--entailment", TRAINED, "--out", tmp_path, **nowhere), 2)
    assert "--entailment lexical" in said and "Traceback" not in said
