"""Hand back the memory of weights that are read straight from their file.

transformers maps a checkpoint into memory, and each page that is read counts as the process's own until
the whole file is let go. A layer that has been copied into another form would thus be held twice.
"""

import ctypes
import mmap
import re
from pathlib import Path

from torch import Tensor

# In Linux's list of mappings: the addresses of a file, and how much of it this process has overwritten.
_MAPPING = re.compile(r"^([0-9a-f]+)-([0-9a-f]+) \S+ \S+ \S+ (\d+).*?^Anonymous: +(\d+)", re.M | re.S)


class MappedFiles:
    """The files that are mapped now and unchanged, so that a page that is dropped is simply read again."""

    def __init__(self) -> None:
        try:
            listed = Path("/proc/self/smaps").read_text(errors="replace")
        except OSError:  # other systems drop such pages by themselves when memory runs short
            listed = ""
        self._ranges = [
            (int(start, 16), int(end, 16))
            for start, end, inode, overwritten in _MAPPING.findall(listed)
            if int(inode) and not int(overwritten)
        ]

    def release(self, weights: Tensor) -> None:
        """The tensor stays valid. It must be as old as this object, or its address may have been reused."""
        start = weights.data_ptr()
        end = start + weights.nbytes
        if weights.device.type == "cpu" and any(low <= start and end <= high for low, high in self._ranges):
            start -= start % mmap.PAGESIZE
            ctypes.CDLL(None).madvise(
                ctypes.c_void_p(start), ctypes.c_size_t(end - start), mmap.MADV_DONTNEED
            )
