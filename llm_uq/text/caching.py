"""Remember a function's results for texts, in bounded memory."""

from collections.abc import Callable
from functools import lru_cache, wraps
from hashlib import sha256
from typing import TypeVar

T = TypeVar("T")
# (longest text, results kept): a few long texts weigh as much as thousands of short ones.
_TIERS = ((200, 4096), (2_000, 256), (30_000, 48), (200_000, 8))


def cached_by_length(function: Callable[..., T]) -> Callable[..., T]:
    """Cache a function whose arguments are all texts."""
    tiers = [(longest, lru_cache(maxsize=count)(function)) for longest, count in _TIERS]

    @wraps(function)
    def cached(*texts: str) -> T:
        length = sum(map(len, texts))
        for longest, remembered in tiers:
            if length <= longest:
                return remembered(*texts)
        return function(*texts)

    return cached


def cached_by_digest(function: Callable[[str], T]) -> Callable[[str], T]:
    """Cache a function that has small results for texts of any length. The texts themselves are not kept."""

    @lru_cache(maxsize=4096)
    def results_for(key: bytes) -> list[T]:
        return []

    @wraps(function)
    def cached(text: str) -> T:
        results = results_for(sha256(text.encode(errors="surrogatepass")).digest())
        if not results:
            results.append(function(text))
        return results[0]

    return cached
