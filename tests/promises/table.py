"""Every promise and interval that the product states. docs/promises.md has what each assumes."""

from tests.promises import guards, habits, intervals
from tests.promises.designs import DESIGNS, OF_SENTENCES
from tests.promises.trials import Promise

_HARD = ["smooth", "always just too high"]
_RUNS = ["repeated questions", "unjudged errors", "right refusals"]
_LENGTHS = ["a few long answers", "errors in runs", "log-normal lengths", "always just too high", "30 labels"]
_CELLS = [
    "5 equal cells",
    "2 cells",
    "no true spread",
    "uneven cells",
    "20 cells of 30 labels",
    "shared questions",
]
_STUDIES = ["errors of 1,000 trials", "200 collections", "58 collections"]

PROMISES = [
    Promise("accepted answers", guards.fixed, list(guards.RISKS), 0.1, quick=400),
    Promise("accepted answers, through the replay", guards.replayed, _RUNS, 0.1, quick=100),
    Promise("all answers given", guards.with_a_fallback, list(guards.FALLBACKS), 0.1, quick=400),
    Promise("the lowest supported bound", guards.lowest_bound, list(guards.RISKS), 0.1, quick=150),
    Promise("adaptive sampling", guards.adaptive, [*_HARD, "30 labels"], 0.1, quick=80),
    Promise("the learned score's guard", guards.learned, _HARD, 0.1, quick=120),
    Promise("the probe's guard", guards.probe, _HARD, 0.1, quick=120),
    Promise("kept sentences", guards.sentences, _LENGTHS, 0.1, quick=50),
    Promise("stopping at the first promise", habits.stopping, list(guards.RISKS)[:4], 0.1, quick=60),
    Promise("stopping at a low bound", habits.stopping_at_a_low_bound, ["ties", *_HARD], 0.1, quick=80),
    Promise("stopping on sentences", habits.stopping_on_sentences, ["errors in runs"], 0.1, quick=240),
    Promise("AUROC", intervals.area, list(DESIGNS), 0.05, quick=200),
    Promise("the learned score's AUROC", intervals.learned_area, ["300 labels", "repeated"], 0.05, quick=262),
    Promise("the probe's AUROC", intervals.probe_area, ["300 labels", "repeated"], 0.05, quick=262),
    Promise("the headline", intervals.headline, list(DESIGNS), 0.05, quick=100),
    Promise("paired tests", intervals.paired_tests, list(DESIGNS), 0.05, quick=100),
    Promise("differences between runs", intervals.between_runs, list(DESIGNS), 0.05, quick=100),
    Promise("AUPRC, AURAC and PRR", intervals.rejection, list(DESIGNS), 0.05, quick=100),
    Promise("errors after declining", intervals.declining, list(DESIGNS), 0.05, quick=100),
    Promise("sentences' AUROC and AUPRC", intervals.of_sentences, list(OF_SENTENCES), 0.05, quick=340),
    Promise("pooled AUROC", intervals.pooled, _CELLS, 0.05, quick=200),
    Promise(
        "the error rate",
        intervals.error_rate,
        ["150 labels", "30 labels", "hard ones left empty"],
        0.05,
        quick=262,
    ),
    Promise(
        "the gate", intervals.gate, ["10 questions", "200 questions", "repeated questions"], 0.05, quick=262
    ),
    Promise("entropy", intervals.entropy, list(intervals.COMMUNITIES), 0.05, quick=105),
    Promise("the studies", intervals.studies, _STUDIES, 0.05, quick=262),
]
# A trial takes a second, so CI runs only a few. Before their cures, these habits broke most promises.
THROUGH_A_RECORD = Promise("habits of labelling", habits.through_a_record, list(habits.HABITS), 0.1, quick=35)
