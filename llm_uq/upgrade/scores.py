"""Carry scores over from other rules, to stand until today's can be computed.

That takes an NLI model's new pairs, or the code of the user's own scores, and either may not be at hand.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from llm_uq.methods.table import is_own
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import PROVISIONAL, Run
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import Answers, Question
from llm_uq.upgrade.manifests import EarlierRun
from llm_uq.upgrade.precision import identity_with_half
from llm_uq.upgrade.replies import split_as_then

# The versions of the rules for scores in releases 0.4, 0.3 and 0.2. Any other was 1. A release could score a
# folder without writing its manifest, so each is tried.
_RELEASED = (
    {
        "lexical": 4,
        "readings": 2,
        "final_answers": 3,
        "structure": 2,
        "sentences": 3,
        "blend": 2,
        "scores": 3,
    },
    {"lexical": 3, "readings": 2, "final_answers": 2, "sentences": 2, "scores": 2},
    {"lexical": 2, "readings": 2},
)


def carry_scores_over(run: Run, earlier: EarlierRun) -> None:
    if not (run.config.entailment.is_nli or any(map(is_own, run.scores))):
        return
    for cell in run.cells:
        recipes = [_as_then(cell.recipe, each, earlier) for each in (earlier.rule_versions, *_RELEASED)]
        if run.config.entailment.half and run.config.entailment.is_nli:
            then = identity_with_half(run.config.entailment, FileDigests(run.manifest.file_digests))
            recipes += [recipe.but(entailment_identity=then) for recipe in recipes]
        for question, answers in run.items(cell):
            if answers:
                _carry_over(run, cell, question, answers, recipes, earlier)


def _as_then(recipe: Recipe, versions: Mapping[str, int], earlier: EarlierRun) -> Recipe:
    applied = [name for name in recipe.rules if name not in earlier.unused_rules]
    return recipe.but(rules={name: versions.get(name, 1) for name in applied})


def _carry_over(
    run: Run, cell: Cell, question: Question, answers: Answers, recipes: list[Recipe], earlier: EarlierRun
) -> None:
    key = cell.recipe.score_key(question, answers)
    today = run.score_record(key)
    if today and not today["partial"]:
        return
    reading, text = cell.recipe.reading(question, answers), answers.judged.text
    sentences = split_as_then(reading, text, earlier) if "sentences" in cell.recipe.rules else None
    if sentences is not None:
        recipes = [recipe.but(kept_splits={text: sentences}) for recipe in recipes]
    candidates = (run.score_record(_key_then(recipe, question, answers)) for recipe in recipes)
    record = next((each for each in candidates if each and not each["partial"]), None)
    if record is None:
        return
    carried = {name: value for name, value in record.items() if name != "key"}
    if sentences is not None and list(sentences) != list(reading.sentences(text)):
        carried.pop("sentences", None)  # they are the scores of other sentences than today's
    run.store.scores.add(key, carried | {PROVISIONAL: True})


def _key_then(recipe: Recipe, question: Question, answers: Answers) -> str:
    question = replace(question, messages=(), system=None)  # no message was a part of the context
    inputs = recipe.score_inputs(question, answers)
    if recipe.rules["scores"] == 1:
        del inputs["absences"]
    if "blend" in recipe.rules and "covering" not in recipe.rules and not recipe.best_windows:
        checks = recipe.checks(question, answers)
        close: Any = "close"  # a claim met an excerpt of the context, and its nearest sentence
        checks = replace(checks, context=[replace(check, excerpts=close) for check in checks.context])
        inputs["checks"] = [[check.key for check in checks.every]]
    return recipe.key_of_inputs(inputs, answers)
