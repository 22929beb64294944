"""How the service is set up, apart from its models and scores."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class ServeFlags:
    """It holds the flags of `llm-uq serve` with the same names."""

    max_waiting: int
    max_body: int
    patience: float
    decline_text: str | None
    background: bool
    record: Path | None
