"""The service's calibrations, and which of them a request meets."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.guard.assessor import Assessment
from llm_uq.guard.guard import Guard
from llm_uq.service.formats.calls import Call
from llm_uq.service.scoring.service_models import ServiceModels
from llm_uq.traffic.exchange import DEFAULT_APP


def choose_guards(guards: Sequence[Guard], app: str) -> list[Guard]:
    """List an application's calibrations. One of a run that names none serves any that has no other."""
    own = [guard for guard in guards if (guard.population.app or DEFAULT_APP) == app]
    return own or [guard for guard in guards if not (guard.population.app or guard.population.requests)]


class Applications:
    """A way of scoring for each calibration, and a `plain` one for requests that meet none."""

    def __init__(self, plain: ServiceModels, calibrated: Sequence[ServiceModels]) -> None:
        self.plain, self.calibrated = plain, calibrated
        populations = Counter(
            (
                guard.population.app or DEFAULT_APP,
                min(each.calibrated_models),
                guard.kind or "short",
            )
            for each in calibrated
            if (guard := each.guard)
        )
        for (app, model, kind), count in populations.items():
            if count > 1:
                raise UsageError(
                    f"{count} calibrations are for the application '{app}', the model {model} and the kind "
                    f"'{kind}'. Give one of them, or name their applications with 'llm-uq calibrate --app'."
                )

    @property
    def default(self) -> ServiceModels:
        """Give the way of scoring for what names no application."""
        return next(iter(self._of_app(None)), self.plain)

    def _of_app(self, app: str | None) -> list[ServiceModels]:
        guards = choose_guards([each.guard for each in self.calibrated if each.guard], app or DEFAULT_APP)
        return [each for each in self.calibrated if each.guard in guards]

    def choose(self, call: Call, kind: str | None = None) -> ServiceModels:
        return self.choose_for(call.app, call.fields.get("model"), kind or call.kind)

    def choose_for(self, app: str | None, model: Any, kind: str | None) -> ServiceModels:
        """Choose by the application, then by the model, and then by the kind, as far as those are known."""

        def fit(models: ServiceModels) -> tuple[bool, bool]:
            assert models.guard is not None
            has_model = (model or models.name) in [*models.calibrated_models]
            return has_model, models.guard.has_kind(kind or self.plain.kind or "short")

        return max(self._of_app(app), key=fit, default=self.plain)

    def why_uncalibrated(self, app: str | None, assessment: Assessment) -> str | None:
        """Say why an answer met no calibration, if it met none although the service has some."""
        if assessment.guard or not self.calibrated:
            return None
        if self._of_app(app):
            return f"The calibration is not for the kind '{assessment.result.kind}'"
        whose = f"the application '{app}'" if app else "requests without the header X-LLM-UQ-App"
        return f"No calibration is for {whose}"

    def with_context_source(self, call: Call, chosen: str | None) -> Call:
        """Take the call's context from where the owner says, or else from where the calibration did."""
        guard = self.choose(call).guard
        return replace(call, context_from=chosen or (guard.population.context_from if guard else None))

    async def close(self) -> None:
        for models in (self.plain, *self.calibrated):
            await models.close()
