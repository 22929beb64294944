"""Long answers and their contexts, through runs and the Scorer."""

import json
import re

import numpy as np
import pytest
import torch
import transformers
from scipy.special import expit, logit
from sklearn.metrics import average_precision_score, roc_auc_score

from llm_uq import Calibration, Scorer, UsageError
from llm_uq.entailment.entailer import Pair
from llm_uq.recipe.entailers import EntailmentSettings, load_entailer
from llm_uq.stats.calibration.fitting import fit_parts
from llm_uq.stats.metrics.rejection import part_metrics
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.nli_models import save_model
from tests.support.server import choice, prompt_of

CONTEXT = "Ada Byron was born in London in 1815. She wrote notes on an engine. She died in 1852."
RIGHT, WRONG = "Ada Byron was born in London.", "She sailed to Peru with Darwin in 1901."


def labelled(count):
    return [
        {
            "question": f"Who is person {n}?",
            "context": CONTEXT,
            "best_guess": f"Sure! {RIGHT} {WRONG if n % 2 else 'She died in 1852.'}",
            "sentences": [RIGHT, WRONG if n % 2 else "She died in 1852."],
            "sentence_correct": [True, not n % 2],
            "samples": [CONTEXT, RIGHT],
        }
        for n in range(count)
    ]


def plain_loop(folder, pairs):
    tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
    model = transformers.AutoModelForSequenceClassification.from_pretrained(folder)
    with torch.no_grad():
        return np.array(
            [model(**tokenizer(*p, return_tensors="pt")).logits.softmax(-1)[0].tolist() for p in pairs]
        )


def overlaps(premises, text):
    """Each premise's support of a sentence by `lexical`."""
    with Scorer("lexical", scores="ungrounded") as scorer:
        found = [scorer.score("What?", best_guess=text, context=premise) for premise in premises]
    return 1 - np.array([result["ungrounded"] for result in found])


def blended(by_model, overlap):
    """The blend as docs/methods.md gives it."""
    weight = 0.3 + 0.7 * overlap**2
    return weight * by_model + (1 - weight) * overlap


@pytest.mark.parametrize("text", ["It is amber.", "That word is green."])
def test_the_nli_path_equals_a_plain_loop(deberta, text):
    samples, context = ["It is red. " * 30, "That box is blue."], "The box is violet."
    with Scorer(deberta, kind="long") as scorer:
        (sentence,) = scorer.score("What?", samples, best_guess=text, context=context).sentences
    premises = [*(sample.strip() for sample in samples), context]
    against, entailed, _ = plain_loop(deberta, [(premise, text) for premise in premises]).T
    overlap = overlaps(premises, text)
    expected = {
        "unsupported": 1 - blended(entailed / (against + entailed), overlap)[:2].mean(),
        "contradicted": (against / (against + entailed))[:2].mean(),
        "ungrounded": expit(0.2 * (logit(against[2]) - logit(entailed[2])) - 4 * overlap[2] + 2.5),
    }
    assert sentence.scores == pytest.approx(expected, abs=1e-4)


def test_a_long_premise_is_read_in_windows(deberta):
    words = np.random.default_rng(0).choice(["red", "green", "blue", "box"], 1000).tolist()
    room = 512 - 3 - 2
    pairs = [
        (" ".join(words[start : start + room]), "It red") for start in (0, room - room // 4, 1000 - room)
    ]
    entailer = load_entailer(EntailmentSettings(model=str(deberta)))
    ((support,),) = entailer.support([[Pair("What?", " ".join(words), "It red")]])
    assert support.entailment == pytest.approx(plain_loop(deberta, pairs)[:, 1].max(), abs=1e-4)


def test_a_checker_with_two_classes(without_bfloat16, tmp_path):
    folder = save_model(tmp_path / "checker", ("not_entailment", "entailment"))
    with Scorer(folder, kind="long") as scorer:
        result = scorer.score("What?", ["It is red."] * 2, best_guess="It is blue.")
    entailed = plain_loop(folder, [("It is red.", "It is blue.")])[0, 1]
    (overlap,) = overlaps(["It is red."], "It is blue.")
    assert result["unsupported"] == pytest.approx(1 - blended(entailed, overlap), abs=1e-4)
    assert "no class for contradiction" in result.empty["contradicted"]


@pytest.mark.parametrize("best_windows", [None, 1])
def test_lexical_finds_the_sentence_and_its_passage_in_a_long_context(best_windows):
    filler = "".join(f"Field {n} lay dry all summer. " for n in range(2000))
    with Scorer("lexical", scores="ungrounded", best_windows=best_windows) as scorer:
        result = scorer.score("Who?", best_guess=f"Hello! {RIGHT} {WRONG}", context=[filler, CONTEXT, filler])
    assert [(s.text, s.start, s.doubtful) for s in result.sentences] == [(RIGHT, 7, False), (WRONG, 37, True)]
    assert "born in London" in result.sentences[0].evidence["context"]
    assert json.loads(json.dumps(result.to_dict()))["sentences"][1]["end"] == len(result.answer)


def writer(request):
    prompt = prompt_of(request)
    if "numbered sentences" in prompt:
        text = "1: Ada Byron was born.\n1: Ada Byron is from London.\n2: Ada sailed to Peru."
    elif sentence := re.search(r"Sentence: (.*)", prompt):
        verdicts = (
            ("<rating>yes</rating>", "<rating>no</rating>")
            if "<rating>" in prompt
            else ("entailment", "neutral")
        )
        text = verdicts["Peru" in sentence[1]]
    else:
        text = f"{RIGHT} {WRONG}" if request["temperature"] < 1 else CONTEXT
    return {"choices": [choice(text, index=i) for i in range(request.get("n", 1))]}


def test_an_llm_splits_checks_and_judges_and_nothing_is_asked_twice(serve, configure, tmp_path):
    server = serve(writer)
    llm = {"llm": {"name": "scripted", "base_url": server.url}}
    config = configure(server.url, count=2, kind="long", claims=True, entailment=llm, judges="binary")
    assert "generate" in llm_uq("run", config, "--dry-run").stdout
    llm_uq("run", config, "--scores", "unsupported")
    found = table(tmp_path / "run", "sentences").query("id == 'q0'")
    assert found[["index", "correct", "unsupported", "start"]].to_numpy().tolist() == [
        *([0, 1, 0, 0], [1, 1, 0, 0], [2, 0, 1, 30])
    ]
    assert table(tmp_path / "run")[["correct", "unsupported"]].iloc[0].tolist() == pytest.approx([0, 2 / 3])
    asked = len(server.requests)
    llm_uq("run", tmp_path / "run")
    llm_uq("status", tmp_path / "run")
    assert len(server.requests) == asked
    printed = llm_uq(
        "ask", "Who?", "--kind", "long", "--model", "m", "--base-url", server.url, "--entailment", "lexical"
    )
    assert f"{RIGHT} «1? {WRONG}»" in printed.stdout


def test_a_score_that_reads_no_samples_draws_none(serve):
    server = serve(writer)
    with Scorer("lexical", model="m", base_url=server.url, kind="long", scores="ungrounded") as scorer:
        assert scorer.ask("Who?", context=CONTEXT).samples == []
    assert len(server.requests) == 1


@pytest.mark.slow
def test_from_labelled_sentences_to_the_text_that_is_kept(tmp_path):
    out, path = tmp_path / "run", write_jsonl(tmp_path / "a.jsonl", labelled(80))
    for shard in ("0/2", "1/2"):
        llm_uq(
            "run",
            "--answers",
            path,
            "--kind",
            "long",
            "--entailment",
            "lexical",
            "--out",
            out,
            "--shard",
            shard,
        )
    assert "Score of sentences" in llm_uq("evaluate", out).stdout
    assert table(out, "sentence_metrics").query("metric == 'auroc'").value.tolist() == [1, 1, 1]
    assert "Keep a sentence when Ungrounded" in llm_uq("calibrate", out).stdout
    with Scorer(calibration=out / "calibration.json") as scorer:
        result = scorer.score("Who?", best_guess=f"# Ada\n- {WRONG}\n- {RIGHT}", context=CONTEXT)
        assert scorer.score("Who?", best_guess=RIGHT).kept_text == ""
    assert (result.kept_text, result.accepted) == (f"# Ada\n- {RIGHT}", False)
    assert result.sentences[0].risk > 0.9 > 0.1 > result.sentences[1].risk
    llm_uq("calibrate", out, "--whole-answers")
    assert Calibration.load(out / "calibration.json").unit == "answer"


def test_labels_must_fit_the_sentences(tmp_path):
    path = write_jsonl(tmp_path / "a.jsonl", [labelled(1)[0] | {"sentence_correct": [True]}])
    assert "1: 'sentence_correct' must list" in refused("run", "--answers", path, "--out", tmp_path / "run")
    with pytest.raises(UsageError, match="needs a model"):
        Scorer("lexical", kind="long", claims=True).score("Who?", best_guess=RIGHT)


def in_runs(random, answers):
    """Sentences whose errors depend far more on their answer than on themselves."""
    units = np.repeat(np.arange(answers), random.integers(1, 20, answers))
    doubt = random.random(answers)
    scores = doubt[units] + random.normal(0, 0.05, len(units))
    return scores, (random.random(answers) < doubt)[units] ^ (random.random(len(units)) < 0.02), units


@pytest.mark.slow
def test_the_promise_holds_where_errors_come_in_runs():
    random = np.random.default_rng(0)
    scores, wrong, _ = in_runs(random, 20_000)
    broken, naive, kept = 0, 0, 0
    for _ in range(150):
        drawn = in_runs(random, 400)
        ours, each_alone = (fit_parts(*drawn[:2], u, 0.25, 0.9) for u in (drawn[2], np.arange(len(drawn[2]))))
        accepted = ours.accepts(scores)
        broken += wrong[accepted].sum() > 0.25 * accepted.sum()
        naive += wrong[each_alone.accepts(scores)].sum() > 0.25 * each_alone.accepts(scores).sum()
        kept += accepted.mean() / 150
    assert broken <= 15 < naive
    assert kept > 0.15


def test_sentence_metrics_match_sklearn_and_resample_answers():
    scores, wrong, units = in_runs(np.random.default_rng(1), 100)
    found, alone = (part_metrics(wrong, scores.round(1), u, 200, 0) for u in (units, np.arange(len(units))))
    assert found["auroc"].estimate == pytest.approx(roc_auc_score(wrong, scores.round(1)))
    assert found["auprc"].estimate == pytest.approx(average_precision_score(wrong, scores.round(1)))
    assert found["auroc"].high - found["auroc"].low > 2 * (alone["auroc"].high - alone["auroc"].low)
