"""Ask the model for the log-probs that a calibration reads, and keep them from a caller who did not ask."""

import json
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from llm_uq.guard.guard import Guard
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.routes import CHAT


@dataclass(frozen=True)
class BorrowedLogprobs:
    """BorrowedLogprobs asks for log-probs that only the scores are to see.

    `listed` is how many rivals per token the model is asked for.
    """

    call: Call
    listed: int

    @classmethod
    def if_lacking(cls, call: Call, guard: Guard | None) -> "BorrowedLogprobs | None":
        """Make one if the calibration reads more log-probs than the caller's chat asks for."""
        listed = guard.listed_logprobs if guard and call.route is CHAT and not call.why_unscored else 0
        rivals = call.fields.get("top_logprobs")
        asked = max(rivals if isinstance(rivals, int) else 1, 1) if call.fields.get("logprobs") else 0
        return cls(call, listed) if asked < listed else None

    @property
    def body(self) -> bytes:
        return json.dumps(self.call.fields | {"logprobs": True, "top_logprobs": self.listed}).encode()

    def remove_from(self, reply: Any) -> None:
        """Leave a reply, or a chunk of one, with only what the caller asked for."""
        with suppress(AttributeError, KeyError, TypeError):
            for choice in reply["choices"]:
                if choice.get("logprobs") and not self.call.fields.get("logprobs"):
                    choice["logprobs"] = None
                for token in (choice.get("logprobs") or {}).get("content") or ():
                    token["top_logprobs"] = token["top_logprobs"][: self.call.fields.get("top_logprobs") or 0]
