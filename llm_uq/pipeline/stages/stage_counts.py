"""How a stage went."""

from dataclasses import dataclass

from llm_uq.terminal import summaries


@dataclass
class StageCounts:
    """Counts of questions: done now, kept from before, failed, and waiting for an earlier stage."""

    label: str
    done: int = 0
    kept: int = 0
    failed: int = 0
    waiting: int = 0
    first_error: str | None = None

    def fail(self, error: object) -> None:
        self.failed += 1
        self.first_error = self.first_error or str(error)

    @property
    def is_complete(self) -> bool:
        return not (self.failed or self.waiting)

    @property
    def has_only_failed(self) -> bool:
        return bool(self.failed) and not (self.done or self.kept)

    def report(self) -> bool:
        """Log it. True if nothing is left to do."""
        counts = {"done": self.done, "already complete": self.kept, "failed": self.failed}
        counts["waiting for an earlier stage"] = self.waiting
        summary = ", ".join(f"{count:,} {what}" for what, count in counts.items() if count)
        summaries.info(f"{self.label}: {summary or 'nothing to do'}.")
        if self.first_error:
            summaries.warning(
                f"{self.label} failed first with {self.first_error}. A rerun tries failures again."
            )
        return self.is_complete
