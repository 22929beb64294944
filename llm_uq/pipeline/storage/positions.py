"""Find a record's line by its key, in 24 bytes of memory a record."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import chain

import numpy as np

# A line's segment, its offset there, and its length.
Position = tuple[int, int, int]

_ROW = np.dtype([("segment", np.uint32), ("offset", np.uint64), ("length", np.uint32)])
# The newest keys are packed once they are so many, and so large a share, that packing takes linear time.
_FEWEST_TO_PACK, _SHARE_TO_PACK = 4096, 1 / 32


class Positions:
    """The positions of lines by their keys, in the order in which they were added.

    A dict would take some 200 bytes a record, and a run has millions. So only the newest are in one, and the
    others in arrays that are sorted by the key's hash. Two keys could share a hash: check what is read.
    """

    def __init__(self) -> None:
        self._hashes = np.empty(0, np.int64)
        self._rows = np.empty(0, _ROW)
        self._newest: dict[int, list[Position]] = {}

    def add(self, key: str, position: Position) -> None:
        self._newest.setdefault(hash(key), []).append(position)
        if len(self._newest) >= max(_FEWEST_TO_PACK, _SHARE_TO_PACK * len(self._rows)):
            self._pack()

    def _pack(self) -> None:
        ordered = sorted(self._newest.items())
        hashes = np.array([number for number, positions in ordered for _ in positions], np.int64)
        rows = np.array([each for _, positions in ordered for each in positions], _ROW)
        places = self._hashes.searchsorted(hashes, side="right")
        # In one statement, so that Ctrl-C does not come between them.
        self._hashes, self._rows, self._newest = (
            np.insert(self._hashes, places, hashes),
            np.insert(self._rows, places, rows),
            {},
        )

    def find(self, key: str) -> list[Position]:
        number, hashes = hash(key), self._hashes.data
        # numpy's search would let other threads in, and wait for them.
        end = start = bisect_left(hashes, number)
        while end < len(hashes) and hashes[end] == number:
            end += 1
        return [*self._rows[start:end].tolist(), *self._newest.get(number, ())]

    def count_keys(self) -> int:
        return len(np.union1d(self._hashes, np.fromiter(self._newest, np.int64)))

    def in_file_order(self) -> Iterator[Position]:
        """Give the positions that it has now. More may be added meanwhile."""
        rows = np.concatenate([self._rows, np.array(list(chain(*self._newest.values())), _ROW)])
        return (rows[place].item() for place in np.lexsort((rows["offset"], rows["segment"])))
