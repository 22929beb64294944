"""The keys that a config could once have, each with what to do now."""

REMOVED_KEYS = dict.fromkeys(
    ("blend", "covering"),
    "there is now one rule for checking sentences with an NLI model. Delete the key; a rerun computes the "
    "new pairs, and buys no answer again",
)
