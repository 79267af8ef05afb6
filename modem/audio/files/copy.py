"""A copy of a recording as it streams by, since standard input can be read only once."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from modem.arrays import Floats, Pcm, to_pcm

BLOCK_SAMPLES = 1 << 16


class Copy:
    """`spool` should be a file with no name, which is gone however we end."""

    def __init__(self, spool: IO[bytes]) -> None:
        self.digest = hashlib.sha256()
        self.samples = 0
        self.channels = 1
        self._spool = spool

    def of(self, blocks: Iterable[Floats]) -> Iterator[Floats]:
        """Passes the blocks on."""
        for block in blocks:
            data = to_pcm(block).tobytes()
            self._spool.write(data)
            self.digest.update(data)
            self.samples += len(block)
            self.channels = block.shape[1]
            yield block

    def between(self, first_sample: int, end_sample: int) -> Iterator[Pcm]:
        row_bytes = 2 * self.channels
        self._spool.seek(row_bytes * first_sample)
        for at in range(first_sample, end_sample, BLOCK_SAMPLES):
            data = self._spool.read(row_bytes * min(BLOCK_SAMPLES, end_sample - at))
            yield np.frombuffer(data, np.int16).reshape(-1, self.channels)
