"""Keys and seeds that depend on their inputs alone. Stored runs rely on these never changing."""

import hashlib
import json
from pathlib import Path
from typing import Any

_canonical = json.JSONEncoder(sort_keys=True, separators=(",", ":"), check_circular=False).encode


def digest(*parts: Any, raw: bytes = b"") -> str:
    """Return 128 bits, as hexadecimal digits, of any JSON values and then of any bytes."""
    return hashlib.sha256(_canonical(parts).encode() + raw).hexdigest()[:32]


def seed_for(*parts: Any) -> int:
    """Return a seed that stays a positive 32-bit integer when a sample's number is added to it."""
    return int(digest(*parts), 16) % 2**30 + 1


def file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def share_of(*parts: Any) -> float:
    """Give a number from 0 to 1 that is fixed by the parts, for choosing rows whatever their order."""
    return int(digest(*parts)[:13], 16) / 16**13
