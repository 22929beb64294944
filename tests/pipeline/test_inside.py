"""The transformers backend and its two scores, from a run to the service."""

import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

from llm_uq import Calibration, Scorer, UsageError
from tests.support.command import llm_uq, refused, stored_lines, table
from tests.support.data import write_jsonl
from tests.support.language_models import save_language_model
from tests.support.service import service

pytestmark = pytest.mark.slow

SCORES = "probe,rauq,perplexity,dse,learned"
ASKED = "What colour is box 3? It is red"


def chat(text):
    return [{"role": "user", "content": text}]


@pytest.fixture(scope="module")
def work(tmp_path_factory):
    """A model, and questions whose last word says whether they will be labelled correct."""
    folder = tmp_path_factory.mktemp("inside")
    save_language_model(folder / "model")
    with Scorer("lexical", model=named(folder), scores="rauq", sampling={"max_tokens": 40}) as scorer:
        texts = [f"What colour is box {n}? It is {'red' if n % 2 else 'blue blue blue'}" for n in range(140)]
        said = [scorer.ask(chat(text)).answer for text in texts]
    rows = [
        {"messages": chat(text), "references": [answer if "red" in text else "violet"]}
        for text, answer in zip(texts, said, strict=True)
        if answer
    ]
    write_jsonl(folder / "boxes.jsonl", rows)
    settings = {"models": [named(folder)], "datasets": ["boxes.jsonl"], "entailment": "lexical"}
    settings |= {"judges": "match", "sampling": {"n": 3, "max_tokens": 40}, "bootstrap": 20, "scores": SCORES}
    (folder / "run.yaml").write_text(json.dumps(settings))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("llm_uq.report.page.write_report", lambda *_: None)
        llm_uq("run", folder / "run.yaml", "--out", folder / "run")
    llm_uq(
        "calibrate", folder / "run", "--score", "probe", "--max-error", 0.2, "--out", folder / "probe.json"
    )
    return folder


def named(folder, name="model"):
    return {"name": str(folder / name), "backend": "transformers"}


@pytest.mark.report
def test_a_probe_finds_what_the_states_know_and_stands_in_the_plot_of_costs(work):
    (work / "run/pooled.csv").unlink()  # or the set that was made without its page would stand
    llm_uq("report", work / "run")
    areas = pd.read_csv(work / "run/pooled.csv").set_index("method").auroc_here
    assert min(areas.probe, areas.learned) > 0.9
    costs = pd.read_csv(work / "run/auroc_by_cost.csv").set_index("method")
    assert costs.answers[["probe", "rauq"]].tolist() == [1, 1]
    assert "hidden states" in set(table(work / "run", "learned").source)


def test_only_the_judged_answer_is_stored_with_states(work):
    records = [json.loads(line)["answers"] for line in stored_lines(work / "run", "replies")]
    assert sum("inside" in answer for answers in records for answer in answers) == len(table(work / "run"))


def test_shards_and_a_resumed_run_give_the_same_answers(work, tmp_path):
    flags = ["--out", tmp_path, "--limit", 12]
    llm_uq("run", work / "run.yaml", *flags, "--shard", "1/2")
    (segment,) = (tmp_path / "records/replies").glob("*.jsonl")
    segment.write_bytes(segment.read_bytes()[:-700])  # as a kill leaves it
    llm_uq("run", work / "run.yaml", *flags)
    for key in ("dse", "perplexity", "rauq"):
        assert table(tmp_path)[key].tolist() == pytest.approx(
            table(work / "run")[key][:12].tolist(), 1e-4, nan_ok=True
        )


def test_a_calibration_holds_the_probe_and_needs_one_answer(work):
    stored = json.loads((work / "probe.json").read_text())
    assert len(stored["learned"]["probe"]["weights"]) == 64
    results = [
        json.loads(
            llm_uq(
                "ask", "--messages", json.dumps(chat(text)), "--calibration", work / "probe.json", "--json"
            ).stdout
        )
        for text in (ASKED, "What colour is box 4? It is blue blue blue")
    ]
    assert results[0]["scores"]["probe"] < 0.5 < results[1]["scores"]["probe"]
    assert results[0]["samples"] == [] and results[1]["accepted"] is False


def test_the_learned_score_is_calibrated_with_the_probe(work, tmp_path):
    llm_uq("calibrate", work / "run", "--score", "learned", "--max-error", 0.4, "--out", tmp_path / "c.json")
    assert "probe" in Calibration.load(tmp_path / "c.json").learned.scores
    with Scorer(model=str(work / "model"), calibration=tmp_path / "c.json") as scorer:
        results = [scorer.ask(chat(ASKED.replace("3", str(n)))) for n in (3, 5, 7, 9)]
    scored = [each for each in results if each["dse"] is not None]  # random weights often say nothing
    assert scored and all(max(each["learned"], each["probe"]) < 0.5 for each in scored)


def test_a_probe_is_refused_for_any_other_model(work, tmp_path, server):
    save_language_model(tmp_path / "other", seed=1)
    for other in (
        {"model": named(tmp_path, "other")},
        {"model": str(work / "model"), "base_url": server.url},
    ):
        with pytest.raises(UsageError, match="The calibration was made"):
            Scorer(calibration=work / "probe.json", **other)
    shutil.copytree(work / "model", tmp_path / "moved")
    Scorer(model=named(tmp_path, "moved"), calibration=work / "probe.json").close()
    # A hub id keeps its name when new weights are pushed to it.
    calibration = Calibration.load(work / "probe.json")
    earlier = calibration.population.model_copy(update={"probed_weights": "of an earlier push"})
    calibration = replace(calibration, population=earlier)
    with Scorer(model=named(work), calibration=calibration) as scorer:
        result = scorer.ask(chat(ASKED))
    assert result["probe"] is None and "other weights" in result.empty["probe"] and not result.accepted


def test_with_another_backend_both_are_empty_with_that_reason(configure, server, tmp_path):
    said = llm_uq("run", configure(server.url, scores="dse,probe,rauq"))
    assert table(tmp_path / "run")[["probe", "rauq"]].isna().all(axis=None)
    assert " ".join((said.stdout + said.stderr).split()).count("only the transformers backend") == 2
    assert "transformers backend" in refused("calibrate", tmp_path / "run", "--score", "probe")
    with Scorer("lexical", model="m", base_url=server.url, scores="probe,rauq") as scorer:
        assert all(
            "only the transformers" in why for why in scorer.ask("What colour is box 2?").empty.values()
        )


def test_the_flag_also_serves_a_judge_and_a_second_model(work, tmp_path):
    other = save_language_model(tmp_path / "other", "t5")
    write_jsonl(
        tmp_path / "q.jsonl",
        [{"question": "What colour?", "answer": "red"}, {"question": "word " * 800, "answer": "red"}],
    )
    flags = [
        "--model",
        work / "model",
        "--backend",
        "transformers",
        "--second-model",
        other,
        "--entailment",
        "lexical",
    ]
    said = llm_uq(
        "run",
        "--questions",
        tmp_path / "q.jsonl",
        *flags,
        "--judge-model",
        other,
        "--judge",
        "binary",
        "--out",
        tmp_path / "run",
        status=1,
    )
    assert "context holds 700" in " ".join(said.stderr.split())
    assert table(tmp_path / "run").second_opinion.notna().tolist() == [True, False]
    assert len(json.loads(llm_uq("ask", "What colour?", *flags, "--json").stdout)["second_samples"]) == 5


def test_the_service_scores_with_a_probe_and_keeps_the_states_from_its_callers(work, tmp_path):
    fields = {
        "model": "m",
        "messages": chat(ASKED),
        "temperature": 0.1,
        "top_p": 0.9,
        "max_tokens": 40,
        "seed": 1,
    }
    flags = [
        "--calibration",
        work / "probe.json",
        "--scores",
        "rauq,dse",
        "--record",
        tmp_path / "record",
    ]
    with service(*flags) as running:
        status, whole = running.call("/v1/chat/completions", fields | {"logprobs": True, "top_logprobs": 2})
        chunks = [
            chunk.to_dict() for chunk in running.client().chat.completions.create(**fields, stream=True)
        ]
        completed = running.client().completions.create(model="m", prompt=ASKED, stop="r", logprobs=1)
        refusals = [
            running.chat(**each) for each in ({"frequency_penalty": 1}, {"max_tokens": 900}, {"n": 0})
        ]
    found = whole["uncertainty"]
    assert status == 200 and found["covered"] and found["scores"]["probe"] < 0.5
    assert found["scores"]["rauq"] > 1 and len(found["samples"]) == 3
    assert len(whole["choices"][0]["logprobs"]["content"][0]["top_logprobs"]) == 2
    assert chunks[0]["choices"][0]["delta"]["content"] == whole["choices"][0]["message"]["content"]
    assert chunks[-1]["uncertainty"]["scores"] == pytest.approx(found["scores"], abs=1e-3)
    assert "r" not in completed.choices[0].text and completed.uncertainty["covered"] is False
    assert "inside" not in json.dumps([whole, chunks, completed.to_dict()])
    assert [status for status, _ in refusals] == [400] * 3 and "frequency_penalty" in str(refusals[0])
    llm_uq(
        "run",
        "--answers",
        tmp_path / "record",
        "--scores",
        "rauq",
        "--entailment",
        "lexical",
        "--out",
        tmp_path / "run",
    )
    assert table(tmp_path / "run").rauq[0] == pytest.approx(found["scores"]["rauq"])
