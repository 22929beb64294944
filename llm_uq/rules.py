"""The version of each rule whose results cost nothing, and so are only a cache.

A version is part of the keys of the records that its rule makes. Raise it whenever the rule's output
changes: every reader then recomputes those records. tests/test_rules.py fails if you forget.
"""

VERSIONS = {
    "lexical": 5,
    "match": 5,
    "readings": 3,  # of a judge's or an entailment LLM's replies
    "final_answers": 4,
    "structure": 3,  # of JSON, tool calls, code and literals
    "sentences": 3,
    "blend": 3,  # the word overlap that is blended with an NLI model's support of a sentence
    "covering": 2,  # the sentences of a context that an NLI model reads, and the score from them
    "follow_ups": 2,  # how a model is asked about its own answer
    "scores": 5,
    "features": 1,  # of the learned score
    "objections": 6,  # to an answer, whatever its score
}


def changed_since(versions: dict[str, int]) -> list[str]:
    """List the rules whose version is no longer the one given."""
    return [name for name, version in VERSIONS.items() if versions.get(name, version) != version]
