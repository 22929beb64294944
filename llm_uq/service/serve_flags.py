"""How the service is set up, apart from its models and scores."""

import math
from dataclasses import dataclass

from llm_uq.errors import UsageError


@dataclass(frozen=True)
class ServeFlags:
    """The flags of `llm-uq serve` with the same names. `record` has no password in it."""

    max_waiting: int
    max_body: int
    patience: float
    timeout: float | None
    grace: float
    decline_text: str | None
    fail_closed: bool
    background: bool
    score_rate: float
    context_from: str | None
    record: str | None
    keep_days: float | None

    def check(self, is_calibrated: bool, has_fallback: bool) -> None:
        """Refuse flags that cannot work, alone or together."""
        if self.decline_text is not None and not (is_calibrated or self.fail_closed):
            raise UsageError(
                "Only a calibration declines answers. Add --calibration FILE, or leave out --decline-text."
            )
        for flag, is_set in (
            ("--decline-text", self.decline_text is not None),
            ("--fail-closed", self.fail_closed),
            ("--fallback-model", has_fallback),
        ):
            if is_set and self.background:
                raise UsageError(
                    f"With --background a reply leaves before the decision. Leave out that or {flag}."
                )
        for flag, value in (("--timeout", self.timeout), ("--keep-days", self.keep_days)):
            if value is not None and not 0 < value < math.inf:
                raise UsageError(f"{flag} takes a number above 0.")
        if self.keep_days and not self.record:
            raise UsageError("--keep-days erases from the record. Add --record traffic.db, or leave it out.")
