"""Every score and the inputs that it reads. A new score is one function and one row."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeGuard

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.errors import UsageError, suggest
from llm_uq.estimators import supports
from llm_uq.estimators.by_name import ENTROPY, Estimator
from llm_uq.methods import baselines, graph, part_scores, scores, tokens
from llm_uq.methods.evidence import Batch
from llm_uq.methods.own_keys import OwnKey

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
SAMPLES = "samples"
TOKENS = "tokens"
ANSWER_TOKENS = "answer_tokens"
RIVAL_TOKENS = "rival_tokens"
SAMPLE_RELEVANCE = "sample_relevance"
ANSWER_RELEVANCE = "answer_relevance"
RIVAL_RELATIONS = "rival_relations"
STATE_PRODUCTS = "state_products"
SPENT = "spent_tokens"

OF_SAMPLES = frozenset({SAMPLES, CLUSTERS, GRAPH, ANSWER_GRAPH, LOGPROBS, TOKENS, STATE_PRODUCTS})
OF_TOKEN_PAIRS = frozenset({SAMPLE_RELEVANCE, ANSWER_RELEVANCE, RIVAL_RELATIONS})
OF_PARTS = frozenset({SAMPLE_SUPPORT, CONTEXT_SUPPORT, SECOND_SUPPORT})
OF_SECOND = frozenset({SECOND_GRAPH, SECOND_SUPPORT})
# The fields of Evidence that a user's score may declare, each with the inputs that it takes.
READABLE: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["question", "answer", "final_answer", "columns"], ()),
    **dict.fromkeys(["final_answers", "absences"], (SAMPLES,)),
    **{name: (name,) for name in sorted({*OF_SAMPLES, *OF_PARTS, *OF_SECOND})},
    **{name: (name,) for name in (GREEDY_LOGPROBS, ANSWER_LOGPROBS, ANSWER_TOKENS, RIVALS)},
    **{name: (name,) for name in (SELF_CHECK, STATED, ATTENTION, SPENT)},
    "greedy_tokens": (GREEDY_LOGPROBS, "greedy_tokens"),
    "second_samples": (SECOND_GRAPH,),
    RIVAL_TOKENS: (RIVALS, RIVAL_TOKENS),
    SAMPLE_RELEVANCE: (LOGPROBS, TOKENS, SAMPLE_RELEVANCE),
    ANSWER_RELEVANCE: (ANSWER_LOGPROBS, ANSWER_TOKENS, ANSWER_RELEVANCE),
    RIVAL_RELATIONS: (ANSWER_LOGPROBS, RIVALS, RIVAL_TOKENS, RIVAL_RELATIONS),
}
# What a function gets that declares nothing.
_COSTS_NO_REQUEST = (CLUSTERS, GRAPH, ANSWER_GRAPH, LOGPROBS, GREEDY_LOGPROBS, ANSWER_LOGPROBS)
# These are columns beside the scores in some table.
_NOT_FOR_SCORES = frozenset(
    "model dataset id correct entailment judge question references best_guess samples clusters".split()
)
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
    # Rounding away the noise keeps ties tied; eigenvalues carry more of it. A product of many
    # probabilities is not rounded, since it may be tiny.
    decimals: int | None = 12
    # Whether a reply that never got to its answer counts against the judged one, and not as missing.
    counts_unfinished: bool = False


@dataclass(frozen=True)
class PartMethod:
    """A score of each part, from an input and its word overlap. Of two inputs, it takes the mean.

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
        Method("length", "Length", "The answer's number of words.", (), baselines.length),
        Method("reply_length", "Reply length", "The log of the mean tokens of a reply, thinking included.",
               (SPENT,), scores.reply_length),
        Method("dissent_and_length", "Dissent and length", "Dissent, plus a twentieth of Reply length.",
               (ANSWER_GRAPH, SPENT), scores.dissent_and_length, counts_unfinished=True),
        Method("token_sar", "TokenSAR", "The surprise of the answer's tokens, weighed by their relevance.",
               READABLE[ANSWER_RELEVANCE], baselines.token_sar),
        Method("sar", "SAR", "SentenceSAR, with each sample's tokens weighed by their relevance.",
               (GRAPH, *READABLE[SAMPLE_RELEVANCE]), baselines.sar),
        Method("ccp", "CCP", "Minus the chance of each token's meaning against the rivals that deny it.",
               READABLE[RIVAL_RELATIONS], baselines.ccp, None),
        Method("eigenscore", "EigenScore", "The volume that the samples' hidden states span.",
               (STATE_PRODUCTS,), baselines.eigenscore, 9),
        Method("snne", "SNNE", "The entropy of the samples, by their nearest neighbours in ROUGE-L.",
               (SAMPLES,), baselines.snne),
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
# A Scorer and the service leave out the scores that read every pair of samples, which take twice the time.
LIVE_SCORES = tuple(key for key in DEFAULT_SCORES if GRAPH not in METHODS[key].reads)
LONG_SCORES = ("unsupported", "contradicted", "ungrounded", "dse", "seneca", "perplexity")
LENGTH_SCORES = ("reply_length", "dissent_and_length")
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
    "baselines": ("length", "token_sar", "sar", "ccp", "eigenscore", "snne"),
    "verbalized": ("verbalised",),
    **{key: (key,) for key in FITTED},
}


def is_own(key: str) -> TypeGuard[OwnKey]:
    return isinstance(key, OwnKey)


def score_keys(names: str | Sequence[Any], default: Sequence[str] = DEFAULT_SCORES) -> list[str]:
    """Check the names, expand groups such as 'default' and 'paper', and read the user's own scores."""
    keys: dict[str, str] = {}
    for name in names.split(",") if isinstance(names, str) else names:
        if isinstance(name, OwnKey | Mapping) or callable(name) or ":" in str(name):
            own = OwnKey.read(name.strip() if type(name) is str else name)
            _check_name(own, keys.setdefault(own, own))
            continue
        key = str(name).strip().lower().replace("-", "_")
        if not (key in METHODS or key in _GROUPS):
            raise UsageError(f"There is no score '{name}'. {suggest(key, [*METHODS, *_GROUPS])}")
        for each in default if key == DEFAULT else _GROUPS.get(key, [key]):
            keys.setdefault(each, each)
    if not keys:
        raise UsageError("Name at least one score, or leave the setting out for the default ones.")
    return list(keys.values())


def _check_name(key: OwnKey, first: str) -> None:
    """Refuse a name that is taken: by us, or by the `first` score that has it."""
    is_other = not is_own(first) or (first.entry, first.function) != (key.entry, key.function)
    if is_other or key in METHODS or key in _GROUPS or key in _NOT_FOR_SCORES:
        raise UsageError(
            f"The name '{key}' is already that of another score or column. Rename your function or column, "
            "or give its entry a 'name' of its own."
        )


# The score that is used where nothing has chosen one: the first of its kind's that there is.
_USUAL = {"long": ("ungrounded", "consensus", "unsupported"), "structured": ("consensus", "field_dissent")}


def usual_score(
    available: Sequence[str],
    kind: str | None,
    follows_tools: bool = False,
    thinks: bool = False,
    is_logged: bool = False,
) -> str:
    """Choose among these scores without looking at any label. Offer `ungrounded` only with a context.

    An answer in words that `follows_tools` is best checked against what those returned. Of a model that
    `thinks`, the length of its thinking tells what few samples cannot. An answer that `is_logged` may differ
    from samples that all agree, which no score of their spread would show.
    """
    of_thinking = ("dissent_and_length", "reply_length") if thinks else ()
    usual = (*_USUAL.get(kind or "", ()), "consensus", *of_thinking, *["dissent"] * is_logged, "seneca")
    if follows_tools and kind not in ("structured", "code", "exact"):
        usual = ("ungrounded", *usual)
    others = sorted(available, key=lambda key: key == PROBE)  # it is near chance on answerable questions
    return next((key for key in usual if key in available), others[0])


def expand_default(
    keys: Sequence[str], by_sentence: Iterable[bool], more: Sequence[str] = (), is_live: bool = False
) -> tuple[str, ...]:
    """Return the keys with 'default' expanded, for kinds of answer that are or are not scored by sentence.

    `more` join the default ones, also where those are spelled out, as in a run's folder.
    """
    short = LIVE_SCORES if is_live and LEARNED not in keys else DEFAULT_SCORES
    groups = (LONG_SCORES if is_long else short for is_long in sorted(set(by_sentence)))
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
    """Return what must be computed for these scores."""
    return frozenset(name for key in unfitted_scores(keys) for name in _inputs_of(key, has_parts))


def _inputs_of(key: str, has_parts: bool) -> Iterable[str]:
    if not is_own(key):
        return built_in(key, has_parts).reads
    declared = key.declared.reads
    return _COSTS_NO_REQUEST if declared is None else [name for each in declared for name in READABLE[each]]


def title(key: str) -> str:
    if not is_own(key):
        return METHODS[key].title if key in METHODS else FITTED[key][0] if key in FITTED else key
    entry, declared = key.entry, key.declared.title
    if entry and entry.name and declared:  # one function may stand in several entries
        declared = f"{declared} ({entry.name})"
    return (entry and entry.title) or declared or str(key)


def definition(key: str) -> str:
    if is_own(key) and key.entry and key.column:
        return f"{'Minus the' if key.entry.confidence else 'The'} input's column {key.column}."
    if is_own(key):
        return key.declared.definition or "A score of your own."
    return FITTED[key][1] if key in FITTED else METHODS[key].definition


def reads_samples(keys: Sequence[str]) -> bool:
    return bool(inputs_read(keys) & {*OF_SAMPLES, SAMPLE_SUPPORT, FIELD_SUPPORT, SELF_CHECK})


def depends_on_sample_count(keys: Sequence[str]) -> bool:
    """Say whether the scores' scale changes with the number of samples, as a mean length's does too."""
    return reads_samples(keys) or SPENT in inputs_read(keys)


def reads_second(keys: Sequence[str]) -> bool:
    return bool(inputs_read(keys) & OF_SECOND)
