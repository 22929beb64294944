"""Every score and the inputs that it reads. A new score is one function and one row."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.errors import UsageError, suggest
from llm_uq.estimators import supports
from llm_uq.estimators.by_name import ENTROPY, Estimator
from llm_uq.methods import graph, part_scores, scores, tokens
from llm_uq.methods.evidence import Batch

# The inputs, named as the fields of Evidence.
CLUSTERS = "clusters"
GRAPH = "entailment"
ANSWER_GRAPH = "answer_entailment"
LOGPROBS = "token_logprobs"
GREEDY_LOGPROBS = "greedy_token_logprobs"
ANSWER_LOGPROBS = "answer_token_logprobs"
RIVALS = "rivals"
SELF_CHECK = "p_true"
STATED = "stated_confidence"
SAMPLE_SUPPORT = "sample_support"
CONTEXT_SUPPORT = "context_support"
SECOND_GRAPH = "second_entailment"
SECOND_SUPPORT = "second_support"
FIELD_SUPPORT = "field_support"
ATTENTION = "rauq"

OF_SAMPLES = frozenset({CLUSTERS, GRAPH, ANSWER_GRAPH, LOGPROBS})
OF_PARTS = frozenset({SAMPLE_SUPPORT, CONTEXT_SUPPORT, SECOND_SUPPORT})
OF_SECOND = frozenset({SECOND_GRAPH, SECOND_SUPPORT})
KLE_T = 0.3
LEARNED, PROBE = "learned", "probe"
# These are fitted to labels, so they are no rows of the table. Each has its title and its definition.
FITTED = {
    PROBE: ("Probe", "The model's hidden states, read by a linear fit to the labels of other questions."),
    LEARNED: (
        "Learned",
        "The other scores and the wording, combined by a fit to the labels of other questions.",
    ),
}


@dataclass(frozen=True)
class Method:
    key: str
    title: str
    definition: str
    reads: tuple[str, ...]
    compute: Callable[[Batch], Floats]
    # Rounding away the noise keeps ties tied; eigenvalues carry more of it.
    decimals: int = 12


@dataclass(frozen=True)
class PartMethod:
    """It scores each part from an input and the word overlap that goes with it; of two, by their mean.

    `by_covering` takes the place of `compute` where the context's covering sentences were read.
    """

    key: str
    title: str
    definition: str
    reads: tuple[str, ...]
    compute: Callable[[Floats, Floats | None], Floats]
    by_covering: Callable[[Floats, Floats | None], Floats] | None = None


def _table(kle_t: float) -> dict[str, Method | PartMethod]:
    def of_clusters(key: str, title: str, definition: str, estimator: Estimator) -> Method:
        return Method(key, title, definition, (CLUSTERS,), scores.over_clusters(estimator))

    # fmt: off
    rows: list[Method | PartMethod] = [
        of_clusters("dse", "DSE", "Discrete semantic entropy: the entropy of the clusters' sizes.",
                    ENTROPY["plugin"]),
        Method("se", "SE", "Semantic entropy: the entropy of the clusters' probabilities.",
               (CLUSTERS, LOGPROBS), scores.semantic_entropy),
        Method("pe", "PE", "Predictive entropy: minus the samples' mean token log-prob.",
               (LOGPROBS,), scores.predictive_entropy),
        Method("surprise", "Surprise", "The samples' mean of 2 to the power of minus their mean log-prob.",
               (LOGPROBS,), scores.surprise),
        Method("g_nll", "G-NLL", "The negative log-likelihood of the greedy answer.",
               (GREEDY_LOGPROBS,), scores.g_nll),
        Method("kle", "KLE", "Kernel language entropy: the entropy of a heat kernel on the entailment graph.",
               (GRAPH,), lambda batch: graph.kle(batch.entailment, kle_t), 9),
        Method("u_eigv", "U_EigV", "A soft count of meanings, from the entailment graph's eigenvalues.",
               (GRAPH,), lambda batch: graph.u_eigv(batch.spectrum), 9),
        of_clusters("seneca", "SENECA", "The clusters' entropy, allowing for meanings that no sample showed.",
                    ENTROPY["seneca"]),
        Method("seneca_m", "SENECA-M", "The larger of SENECA, and SENECA with U_EigV as its support.",
               (CLUSTERS, GRAPH), scores.seneca_m),
        of_clusters("num_clusters", "Clusters", "The number of different meanings among the samples.",
                    supports.observed),
        of_clusters("chao_shen", "Chao-Shen", "The clusters' entropy by Chao and Shen's estimator.",
                    ENTROPY["chao_shen"]),
        Method("degree", "Degree", "One minus the mean entailment between samples.",
               (GRAPH,), lambda batch: graph.degree(batch.entailment)),
        Method("eccentricity", "Eccentricity", "How far the samples lie from their centre in the graph.",
               (GRAPH,), lambda batch: graph.eccentricity(batch.spectrum), 9),
        Method("disagreement", "Disagreement", "One minus the mean entailment between answer and samples.",
               (ANSWER_GRAPH,), scores.disagreement),
        Method("dissent", "Dissent", "The share of samples that do not mean the same as the answer.",
               (ANSWER_GRAPH,), scores.dissent),
        Method("perplexity", "Perplexity", "The perplexity of the answer's own tokens.",
               (ANSWER_LOGPROBS,), scores.perplexity),
        Method("cocoa", "CoCoA", "G-NLL times Disagreement.",
               (GREEDY_LOGPROBS, ANSWER_GRAPH), scores.cocoa),
        Method("second_opinion", "Second opinion", "How little another model's samples bear the answer out.",
               (SECOND_GRAPH,), scores.second_opinion),
        Method("consensus", "Consensus", "Second opinion, averaged with the same on the model's own samples.",
               (ANSWER_GRAPH, SECOND_GRAPH), scores.consensus),
        Method("sentence_sar", "SentenceSAR", "The samples' surprise, less what similar samples explain.",
               (GRAPH, LOGPROBS), scores.sentence_sar),
        Method("semantic_density", "Semantic density", "How far the likely samples lie from the answer.",
               (ANSWER_GRAPH, LOGPROBS), scores.semantic_density),
        Method("non_contradiction", "Non-contradiction", "The mean contradiction between answer and samples.",
               (ANSWER_GRAPH,), scores.non_contradiction),
        Method("least_likely_token", "Least likely token", "Minus the answer's lowest token log-prob.",
               (ANSWER_LOGPROBS,), tokens.least_likely),
        Method("first_token", "First token", "Minus the log-prob of the answer's first token.",
               (ANSWER_LOGPROBS,), tokens.first),
        Method("mean_token_entropy", "Mean token entropy", "The mean entropy of a token's likeliest rivals.",
               (RIVALS,), tokens.entropy(np.mean)),
        Method("max_token_entropy", "Largest token entropy", "The largest entropy of a token's rivals.",
               (RIVALS,), tokens.entropy(np.max)),
        Method("margin", "Margin", "One minus the mean lead of the likeliest token over the next.",
               (RIVALS,), tokens.margin),
        Method("rauq", "RAUQ", "The tokens' doubt, carried along the attention to each one's predecessor.",
               (ATTENTION,), lambda batch: batch.stacked(ATTENTION)),
        Method("verbalised", "Verbalised", "One minus the chance that the model says its answer has.",
               (STATED,), scores.verbalised),
        Method("p_true", "P(True)", "One minus the model's own probability that its answer is true.",
               (SELF_CHECK,), scores.p_true),
        PartMethod("unsupported", "Unsupported", "How little the samples bear a sentence out.",
                       (SAMPLE_SUPPORT,), part_scores.unsupported),
        PartMethod("contradicted", "Contradicted", "How much the samples contradict a sentence.",
                       (SAMPLE_SUPPORT,), part_scores.contradicted),
        PartMethod("ungrounded", "Ungrounded", "How little the context bears a sentence out.",
                       (CONTEXT_SUPPORT,), part_scores.ungrounded, part_scores.ungrounded_by_covering),
        PartMethod("field_dissent", "Field dissent", "Share of samples that lack a field or differ in it.",
                       (FIELD_SUPPORT,), part_scores.unsupported),
    ]
    # fmt: on
    estimators = {
        key: of_clusters(key, key, f"The clusters' entropy by the estimator {key}.", estimator)
        for key, estimator in ENTROPY.items()
    }
    named = {row.key: row for row in rows}
    return named | {key: row for key, row in estimators.items() if key not in named}


METHODS = _table(KLE_T)
# For an answer with parts, these take the place of the rows above.
_FOR_PARTS = {
    key: PartMethod(key, METHODS[key].title, METHODS[key].definition, reads, part_scores.unsupported)
    for key, reads in {
        "second_opinion": (SECOND_SUPPORT,),
        "consensus": (SAMPLE_SUPPORT, SECOND_SUPPORT),
    }.items()
}
PAPER_SCORES = ("dse", "se", "pe", "surprise", "g_nll", "kle", "u_eigv", "seneca", "seneca_m")
DEFAULT_SCORES = (
    *PAPER_SCORES,
    *(
        "num_clusters",
        "chao_shen",
        "degree",
        "eccentricity",
        "disagreement",
        "dissent",
        "perplexity",
        "cocoa",
    ),
)
LONG_SCORES = ("unsupported", "contradicted", "ungrounded", "dse", "seneca", "perplexity")
DEFAULT = "default"
_TOKENS = (
    "perplexity",
    "least_likely_token",
    "first_token",
    "mean_token_entropy",
    "max_token_entropy",
    "margin",
)
_GROUPS = {
    DEFAULT: DEFAULT_SCORES,
    "paper": PAPER_SCORES,
    "tokens": _TOKENS,
    "all": (*DEFAULT_SCORES, "sentence_sar", "semantic_density", "non_contradiction", *_TOKENS),
    "verbalized": ("verbalised",),
    **{key: (key,) for key in FITTED},
}


def is_own(key: str) -> bool:
    """Say whether the key names a user's function, as module:function."""
    return ":" in key


def score_keys(names: str | Sequence[str], default: Sequence[str] = DEFAULT_SCORES) -> list[str]:
    """Check the names, and expand groups such as 'default' and 'paper'."""
    keys: list[str] = []
    for name in names.split(",") if isinstance(names, str) else names:
        key = str(name).strip()
        key = key if is_own(key) else key.lower().replace("-", "_")
        if not (key in METHODS or key in _GROUPS or is_own(key)):
            raise UsageError(f"There is no score '{name}'. {suggest(key, [*METHODS, *_GROUPS])}")
        keys.extend(default if key == DEFAULT else _GROUPS.get(key, [key]))
    if not keys:
        raise UsageError("Name at least one score, or leave the setting out for the default ones.")
    return list(dict.fromkeys(keys))


# The score that is used where nothing has chosen one: the first of its kind's that there is.
_USUAL = {"long": ("ungrounded", "consensus", "unsupported"), "structured": ("consensus", "field_dissent")}
_USUAL_FOR_ANY = ("consensus", "seneca", PROBE)


def usual_score(available: Sequence[str], kind: str | None) -> str:
    """Choose among these scores without looking at any label. Offer `ungrounded` only with a context."""
    usual = (*_USUAL.get(kind or "", ()), *_USUAL_FOR_ANY)
    return next((key for key in usual if key in available), available[0])


def expand_default(
    keys: Sequence[str], by_sentence: Iterable[bool], more: Sequence[str] = ()
) -> tuple[str, ...]:
    """Return the keys with 'default' expanded, for kinds of answer that are or are not scored by sentence.

    `more` join the default ones, also where those are spelled out, as in a run's folder.
    """
    groups = (LONG_SCORES if is_long else DEFAULT_SCORES for is_long in sorted(set(by_sentence)))
    default = [key for group in groups for key in group]
    chosen = score_keys([DEFAULT, LEARNED] if list(keys) == [LEARNED] else keys, default)
    return tuple(dict.fromkeys([*chosen, *(more if set(default) <= set(chosen) else ())]))


def unfitted_scores(keys: Iterable[str]) -> list[str]:
    return [key for key in keys if key not in FITTED]


def part_scores_among(keys: Iterable[str], has_parts: bool = False) -> list[str]:
    return [key for key in keys if key in METHODS and isinstance(built_in(key, has_parts), PartMethod)]


def built_in(key: str, has_parts: bool = False, kle_t: float = KLE_T) -> Method | PartMethod:
    if has_parts and key in _FOR_PARTS:
        return _FOR_PARTS[key]
    return (METHODS if kle_t == KLE_T else _table(kle_t))[key]


def inputs_read(keys: Sequence[str], has_parts: bool = False) -> frozenset[str]:
    """Return what must be computed for these scores. A user's function is given all that costs no request."""
    own = (CLUSTERS, GRAPH, ANSWER_GRAPH, LOGPROBS, GREEDY_LOGPROBS, ANSWER_LOGPROBS)
    return frozenset(
        name
        for key in unfitted_scores(keys)
        for name in (own if is_own(key) else built_in(key, has_parts).reads)
    )


def title(key: str) -> str:
    return METHODS[key].title if key in METHODS else FITTED[key][0] if key in FITTED else key


def definition(key: str) -> str:
    if key in FITTED:
        return FITTED[key][1]
    return METHODS[key].definition if key in METHODS else "A score of your own."


def reads_samples(keys: Sequence[str]) -> bool:
    return bool(inputs_read(keys) & {*OF_SAMPLES, SAMPLE_SUPPORT, FIELD_SUPPORT, SELF_CHECK})


def reads_second(keys: Sequence[str]) -> bool:
    return bool(inputs_read(keys) & OF_SECOND)
