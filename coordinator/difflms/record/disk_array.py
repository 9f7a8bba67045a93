"""Arrays with one row an iteration, kept on disk so that memory does not grow with a run."""

import math
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import IO, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from difflms_node.scratch import using_scratch_space

Opening: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]

_CHUNK_BYTES = 1 << 20
SCRATCH_BYTES = 4 << 20


class DiskArray:
    """An array that grows at its end and is read in slices, from any thread.

    It lies from `offset` on in the file that `opening` gives. Without that it lies in memory, and
    once that is more than a few megabytes, in a temporary file that has no name.
    """

    def __init__(
        self,
        row_shape: tuple[int, ...],
        dtype: DTypeLike,
        opening: Opening | None = None,
        *,
        offset: int = 0,
        length: int = 0,
    ) -> None:
        self.row_shape = row_shape
        self.dtype = np.dtype(dtype)
        self.row_bytes = math.prod(row_shape) * self.dtype.itemsize
        self._opening = opening or _Scratch()
        self._offset, self._length = offset, length

    @classmethod
    def of(cls, array: NDArray[Any]) -> "DiskArray":
        rows = cls(array.shape[1:], array.dtype)
        rows.append(array)
        return rows

    def __reduce__(self) -> tuple[Any, ...]:
        return DiskArray.of, (self[:],)

    def __len__(self) -> int:
        return self._length

    def __getitem__(self, span: slice) -> NDArray[Any]:
        start, stop, step = span.indices(self._length)
        if step != 1:
            raise ValueError("rows are read in contiguous slices")
        array = np.empty((max(stop - start, 0), *self.row_shape), self.dtype)
        if array.size:
            with self._at(start) as file:
                if file.readinto(array.data.cast("B")) != array.nbytes:  # type: ignore[attr-defined]
                    raise OSError(f"{file.name} is shorter than it was")
        return array

    def append(self, rows: ArrayLike) -> None:
        array = np.ascontiguousarray(rows, self.dtype)
        if array.shape[1:] != self.row_shape:
            raise ValueError(f"rows of shape {array.shape[1:]} do not fit {self.row_shape}")
        with self._at(self._length) as file:
            file.write(array.tobytes())
            file.flush()
        self._length += len(array)

    def overwrite(self, start: int, rows: NDArray[Any]) -> None:
        """Rows that are there already."""
        with self._at(start) as file:
            file.write(np.ascontiguousarray(rows, self.dtype).tobytes())
            file.flush()

    def truncate(self, length: int) -> None:
        """Forget the rows from `length` on, for good: nothing may be appended afterwards."""
        self._length = min(self._length, length)

    def chunks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, NDArray[Any]]]:
        """The rows, about a megabyte at a time, each with its first's index."""
        step = max(1, _CHUNK_BYTES // max(self.row_bytes, 1))
        stop = self._length if stop is None else min(stop, self._length)
        for first in range(start, stop, step):
            yield first, self[first : min(first + step, stop)]

    @contextmanager
    def _at(self, row: int) -> Iterator[IO[bytes]]:
        with self._opening() as file:
            file.seek(self._offset + row * self.row_bytes)
            yield file


class KeptOpen:
    """An `Opening` of one file, whatever becomes of its name. Threads take turns at it."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._lock = file, threading.Lock()
        weakref.finalize(self, close_scratch, file)

    @contextmanager
    def __call__(self) -> Iterator[IO[bytes]]:
        with self._lock:
            yield self._file


class _Scratch(KeptOpen):
    def __init__(self) -> None:
        super().__init__(tempfile.SpooledTemporaryFile(SCRATCH_BYTES))  # noqa: SIM115

    @contextmanager
    def __call__(self) -> Iterator[IO[bytes]]:
        with using_scratch_space(), super().__call__() as file:
            yield file


def close_scratch(file: IO[bytes]) -> None:
    with suppress(OSError):  # Rows that a full disk refused were reported as they were written.
        file.close()
