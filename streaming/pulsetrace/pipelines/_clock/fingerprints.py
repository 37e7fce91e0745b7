"""Checksums of a channel's chunks, by which a resend is told from new samples."""

import struct
from zlib import crc32

import numpy as np

from pulsetrace._arrays import Floats
from pulsetrace._stamped_chunk import SAMPLE_BYTES

# A chunk's index and size, and the checksums of all its samples, its first and its last.
_RECORD = struct.Struct("<qIIII")
_COLUMNS = np.dtype([("index", "<i8"), ("size", "<u4"), ("sums", "<u4", 3)])
_KEY_BYTES = 16  # up to the checksum of all samples
# Resends repeat the newest chunks and a device that restarts the oldest, so others are thinned.
_OLDEST, _NEWEST, _MOST = (count * _RECORD.size for count in (32, 192, 352))
_MOST_UNSUMMED, _MOST_UNSUMMED_BYTES = 32, 32_000


class Fingerprints:
    """Of one count of samples, in constant memory."""

    def __init__(self, saved: bytes = b"") -> None:
        self._records = bytearray(saved)
        self._unsummed: list[tuple[int, bytes]] = []  # summing many in one go is quicker
        self._unsummed_bytes = 0

    @property
    def records(self) -> bytearray:
        self._sum()
        return self._records

    def add(self, index: int, data: bytes) -> None:
        self._unsummed.append((index, data))
        self._unsummed_bytes += len(data)
        if len(self._unsummed) >= _MOST_UNSUMMED or self._unsummed_bytes > _MOST_UNSUMMED_BYTES:
            self._sum()

    def has(self, index: int, samples: Floats) -> bool:
        """Whether this very chunk is remembered."""
        return _record(index, samples.tobytes())[:_KEY_BYTES] in self.records

    def agree(self, index: int, samples: Floats) -> bool | None:
        """Whether the samples, however cut, equal those remembered; None if none of them is."""
        if self.has(index, samples):
            return True
        agreed = None
        for first, size, whole, *ends in _RECORD.iter_unpack(self.records):
            start, stop = first - index, first - index + size
            if start >= 0 and stop <= samples.size:
                checks = [(samples[start:stop], whole)]
            else:
                places = zip((start, stop - 1), ends, strict=True)
                checks = [(samples[at : at + 1], it) for at, it in places if 0 <= at < samples.size]
            for part, checksum in checks:
                if crc32(part.tobytes()) != checksum:
                    return False
                agreed = True
        return agreed

    def _sum(self) -> None:
        records = self._records
        for index, data in self._unsummed:
            records += _record(index, data)
            if len(records) > _MOST:
                middle = np.frombuffer(records[_OLDEST:-_NEWEST], _COLUMNS)
                records[_OLDEST:-_NEWEST] = middle[::2].tobytes()
        self._unsummed, self._unsummed_bytes = [], 0


def _record(index: int, data: bytes) -> bytes:
    first, last = data[:SAMPLE_BYTES], data[-SAMPLE_BYTES:]
    return _RECORD.pack(index, len(data) // SAMPLE_BYTES, crc32(data), crc32(first), crc32(last))
