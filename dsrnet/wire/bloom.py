"""pybloom-live filters, and probing one with the whole catalogue at once.

A filter cannot be listed, so its receiver tries every object that it knows. Asking the library
object by object would hash the catalogue again for each filter. Here each name is hashed once,
exactly as the library does it, and a filter is then a few table look-ups in NumPy.
"""

import struct
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pybloom_live import BloomFilter
from pybloom_live.pybloom import make_hashfuncs

from dsrnet.model.arrays import Objects
from dsrnet.model.catalogue import Catalogue, Name

MAX_SLICES = 64
_BATCH = 50_000


class Filter(NamedTuple):
    """A partitioned filter: each hash function sets one bit in a slice of its own."""

    slices: int
    bits_per_slice: int
    bits: bytes


def build_filter(names: Sequence[Name], error_rate: float) -> Filter:
    """Return a filter sized for `names`, of which there must be at least one."""
    bloom = BloomFilter(len(names), error_rate)
    for name in names:
        bloom.add(name, skip_check=True)
    return Filter(bloom.num_slices, bloom.bits_per_slice, bloom.bitarray.tobytes())


class Prober:
    """Finds the objects of one catalogue that a filter claims to contain."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._hashes: dict[tuple[int, int], NDArray[np.unsignedinteger[Any]]] = {}

    def matches(self, bloom: Filter) -> Objects:
        slices, width, data = bloom
        if not (0 < slices <= MAX_SLICES and 0 < width < 2**31):
            raise ValueError("a filter of an impossible shape")
        if len(data) != (slices * width + 7) // 8:
            raise ValueError("a filter whose length does not fit its shape")
        bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").view(bool)
        rows = bits[: slices * width].reshape(slices, width)
        hashes = self._hashes_for(slices, width)
        survivors = np.flatnonzero(_look_up(rows[0], hashes[0]))
        for row, values in zip(rows[1:], hashes[1:], strict=True):
            survivors = survivors.compress(_look_up(row, values.take(survivors)))
        return survivors

    def _hashes_for(self, slices: int, width: int) -> NDArray[np.unsignedinteger[Any]]:
        """Return every object's hash for each slice, before it is reduced to the width."""
        # The library picks its hash function by the slices and the bytes that a width needs.
        word = 2 if width < 2**15 else 4
        if (slices, word) not in self._hashes:
            _, algorithm = make_hashfuncs(slices, width)
            per_digest = algorithm().digest_size // word
            table = np.empty((slices, self._catalogue.size), f"=u{word}")
            for start in range(0, self._catalogue.size, _BATCH):
                batch = np.arange(start, min(start + _BATCH, self._catalogue.size))
                keys = [str(name).encode() for name in self._catalogue.names_of(batch)]
                for index, first in enumerate(range(0, slices, per_digest)):
                    salt = algorithm(struct.pack("I", index)).digest()
                    digests = b"".join([algorithm(salt + key).digest() for key in keys])
                    words = np.frombuffer(digests, table.dtype).reshape(len(keys), -1)
                    part = table[first : first + per_digest, start : start + len(keys)]
                    part[:] = words.T[: len(part)]
            self._hashes[slices, word] = table
        return self._hashes[slices, word]


def _look_up(row: NDArray[np.bool], hashes: NDArray[np.unsignedinteger[Any]]) -> NDArray[np.bool]:
    if hashes.itemsize == 2 and len(hashes) > 2**13:
        # Repeating the slice over every 16-bit value is quicker than dividing each hash.
        return np.tile(row, 2**16 // len(row) + 1).take(hashes)
    return row.take(hashes % len(row))
