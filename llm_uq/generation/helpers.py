"""Say how a helper model is called: never with a key that was meant for another address."""

from collections.abc import Sequence

from llm_uq.generation.keys import with_shared_key
from llm_uq.generation.model import Model
from llm_uq.terminal import warn_once


def prepare_helpers(helpers: Sequence[Model], firsts: Sequence[Model], source_name: str) -> list[Model]:
    """Give each helper of a source the key that it may get, and an identity that keeps its answers apart."""
    called: list[Model] = []
    for place, helper in enumerate(helpers):
        if any(helper.identity(str) == first.identity(str) for first in firsts):
            warn_once(
                f"The {source_name} model, {helper.title}, has the same name and settings as the model "
                "that it checks. If it is that model, it makes the same errors, and adds nothing. Name "
                "another."
            )
        if any(map(helper.could_be_mistaken_for, (*firsts, *called))):  # answers are stored by identity
            revision = f"{helper.revision or ''} ({source_name} model {place})"
            helper = helper.model_copy(update={"revision": revision})
        called.append(with_shared_key(helper, firsts))
    return called
