"""Tell when an LLM's answer is wrong, and prove which method tells it best.

The names in `__all__`, here, in `llm_uq.stats` and in `llm_uq.studies`, are the public interface. They load
on first use, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from llm_uq.errors import UsageError
    from llm_uq.estimators import entropy, missing_mass, support_size
    from llm_uq.guard.calibration import Calibration
    from llm_uq.guard.result import Result
    from llm_uq.live.scorer import Scorer
    from llm_uq.methods.evidence import Evidence
    from llm_uq.methods.own import score
    from llm_uq.pipeline.exports.frames import load_run, load_scores

__version__ = "0.5.0"

__all__ = [
    "Calibration",
    "Evidence",
    "Result",
    "Scorer",
    "UsageError",
    "entropy",
    "load_run",
    "load_scores",
    "missing_mass",
    "score",
    "stats",
    "studies",
    "support_size",
]

_HOMES = {
    "Calibration": "guard.calibration",
    "Evidence": "methods.evidence",
    "Result": "guard.result",
    "Scorer": "live.scorer",
    "UsageError": "errors",
    "entropy": "estimators",
    "load_run": "pipeline.exports.frames",
    "load_scores": "pipeline.exports.frames",
    "missing_mass": "estimators",
    "score": "methods.own",
    "support_size": "estimators",
}


def __getattr__(name: str) -> Any:
    if name in ("stats", "studies"):
        return import_module(f"llm_uq.{name}")
    if name in _HOMES:
        return getattr(import_module(f"llm_uq.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'llm_uq' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
