"""Curves with a number for each iteration, worked on a piece at a time, however long they are."""

import mmap
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from difflms.record.disk_array import SCRATCH_BYTES, DiskArray, close_scratch
from difflms_node.scratch import using_scratch_space
from difflms_node.values import Floats

_PIECE = 1 << 14
_SMALL_PIECE = 1 << 10
"""For going through it number by number, as a table of a thousand columns does."""


class Series:
    """Holds no numbers itself: each piece is read, or worked out, when it is wanted."""

    row_shape, dtype = (), np.dtype("<f8")

    def __init__(self, length: int, read: Callable[[int, int], Floats]) -> None:
        """`read` is given a start, and a later stop that is within the length."""
        self._length, self._read = length, read

    @classmethod
    def of(cls, values: "Floats | Series") -> "Series":
        if isinstance(values, Series):
            return values
        return cls(len(values), lambda start, stop: values[start:stop])

    @classmethod
    def unknown(cls, length: int = 0) -> "Series":
        return cls(length, lambda start, stop: np.full(stop - start, np.nan))

    @classmethod
    def over(cls, rows: DiskArray, reduce: Callable[[Floats], Floats] = np.asarray) -> "Series":
        """`reduce` makes a number of each row."""

        def read(start: int, stop: int) -> Floats:
            return np.concatenate([reduce(chunk) for _, chunk in rows.chunks(start, stop)])

        return cls(len(rows), read)

    @classmethod
    def column(cls, rows: DiskArray, place: int) -> "Series":
        return cls.over(rows, lambda chunk: chunk[:, place])

    @classmethod
    def joined(cls, pieces: Iterable[Floats]) -> "Series":
        rows = DiskArray((), cls.dtype)
        for piece in pieces:
            rows.append(piece)
        return cls.over(rows)

    @classmethod
    def across(cls, many: Sequence["Series"], reduce: Callable[[Floats], Floats]) -> "Series":
        """`reduce` is given [iteration, series], with NaN past the end of a shorter one."""

        def read(start: int, stop: int) -> Floats:
            rows = np.full((stop - start, len(many)), np.nan)
            for column, each in zip(rows.T, many, strict=True):
                piece = each[start:stop].whole()
                column[: len(piece)] = piece
            return reduce(rows)

        return cls(max(map(len, many)), read)

    def __reduce__(self) -> tuple[Any, ...]:
        return Series.of, (self.whole(),)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice) -> "Series":
        first, end, step = span.indices(self._length)
        if step != 1:
            raise ValueError("a series is read in contiguous slices")
        return Series(max(end - first, 0), lambda a, b: self._read(first + a, first + b))

    def __iter__(self) -> Iterator[float]:
        for _, piece in self.chunks(_SMALL_PIECE):
            yield from piece.tolist()

    def chunks(self, size: int = _PIECE) -> Iterator[tuple[int, Floats]]:
        """The pieces, each with the index of its first number."""
        for first in range(0, self._length, size):
            yield first, self._read(first, min(first + size, self._length))

    def map(self, function: Callable[[Floats], Floats]) -> "Series":
        return Series(self._length, lambda start, stop: function(self._read(start, stop)))

    def whole(self) -> Floats:
        values = np.empty(self._length)
        for first, piece in self.chunks():
            values[first : first + len(piece)] = piece
        return values

    def at(self, places: NDArray[np.integer[Any]]) -> Floats:
        values = np.full(len(places), np.nan)
        for first, piece in self.chunks():
            here = (first <= places) & (places < first + len(piece))
            values[here] = piece[places[here] - first]
        return values

    def first(self, holds: Callable[[Floats], NDArray[np.bool_]]) -> int | None:
        """The first place at which it does."""
        for first, piece in self.chunks():
            if (found := holds(piece)).any():
                return first + int(found.argmax())
        return None

    def any(self, holds: Callable[[Floats], NDArray[np.bool_]] = lambda piece: piece != 0) -> bool:
        return self.first(holds) is not None

    def same_as(self, other: "Series") -> bool:
        pairs = zip(self.chunks(), other.chunks(), strict=True)
        return len(self) == len(other) and all(
            np.array_equal(ours, theirs, equal_nan=True) for (_, ours), (_, theirs) in pairs
        )

    @property
    def known(self) -> bool:
        """Whether it has anything but NaN."""
        return self.any(lambda piece: ~np.isnan(piece))

    @property
    def last_quarter(self) -> "Series":
        return self[3 * self._length // 4 :]

    @np.errstate(all="ignore")
    def mean(self) -> float:
        """Of the numbers that are not NaN. NaN if there are none."""
        total, count = np.zeros(2)
        for _, piece in self.chunks():
            total += np.nansum(piece)
            count += np.count_nonzero(~np.isnan(piece))
        return float(total / count)


class Shelf:
    """Keeps series apart from what they were worked out from, for as long as any is in use.

    The first few megabytes stay in memory. The rest share one temporary file, for a study may
    have more curves than a process may have files. It is read without seeking, so threads and
    forked processes may all read at once.
    """

    def __init__(self) -> None:
        self._room = SCRATCH_BYTES
        self._file: Any = None

    def keep(self, series: Series) -> Series:
        size = series.dtype.itemsize
        if not series.known:
            return Series.unknown(len(series))
        if size * len(series) <= self._room:
            self._room -= size * len(series)
            return Series.of(series.whole())
        offset = self._append(b"")
        for _, piece in series.chunks():
            self._append(piece.tobytes())

        def read(start: int, stop: int) -> Floats:
            return np.frombuffer(self._bytes_at(offset + size * start, size * (stop - start)))

        return Series(len(series), read)

    def _bytes_at(self, place: int, count: int) -> bytes:
        before = place % mmap.ALLOCATIONGRANULARITY
        with mmap.mmap(
            self._file.fileno(), before + count, access=mmap.ACCESS_READ, offset=place - before
        ) as view:
            return view[before:]

    def _append(self, data: bytes) -> int:
        """Gives the file's new length."""
        with using_scratch_space():
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, close_scratch, self._file)
            self._file.write(data)
            self._file.flush()
            return int(self._file.tell())
