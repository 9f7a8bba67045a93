"""trace.npz, written and read a piece at a time. `numpy.load` opens it like any other."""

import os
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from difflms.record.disk_array import DiskArray
from difflms.record.series import Series
from difflms_node.errors import RunError

_LOCAL_HEADER = struct.Struct("<26xHH")
_ENDING_BYTES = 2048


def write_archive(path: Path, arrays: Mapping[str, DiskArray | Series]) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, rows in arrays.items():
            shape = (len(rows), *rows.row_shape)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                header = {"descr": rows.dtype.str, "fortran_order": False, "shape": shape}
                npy.write_array_header_1_0(member, header)
                for _, chunk in rows.chunks():
                    member.write(chunk.tobytes())


def verify_archive(path: Path) -> None:
    """Raises BadZipFile unless every array has the CRC that it was written with."""
    with zipfile.ZipFile(path) as archive:
        # A damaged directory can point before the file, or take later entries for a comment.
        if any(member.header_offset < 0 or member.comment for member in archive.infolist()):
            raise zipfile.BadZipFile("its list of arrays is broken")
        if (damaged := archive.testzip()) is not None:
            raise zipfile.BadZipFile(f"{damaged} does not have the checksum that it was saved with")


def read_archive(path: Path) -> dict[str, DiskArray]:
    """Arrays stay in the file, unless somebody has packed it again in another way."""
    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        opening = partial(_opened_again, path.absolute(), _ending(file))
        for member in archive.infolist():
            name = member.filename.removesuffix(".npy")
            if member.compress_type == zipfile.ZIP_STORED:
                file.seek(member.header_offset)
                file.seek(sum(_LOCAL_HEADER.unpack(file.read(_LOCAL_HEADER.size))), 1)
                if npy.read_magic(file) == (1, 0):
                    shape, fortran_order, dtype = npy.read_array_header_1_0(file)
                    if shape and not fortran_order and not dtype.hasobject:
                        arrays[name] = DiskArray(
                            shape[1:], dtype, opening, offset=file.tell(), length=shape[0]
                        )
                        continue
            with archive.open(member) as stream:
                arrays[name] = DiskArray.of(
                    np.atleast_1d(npy.read_array(stream, allow_pickle=False))
                )
    return arrays


@contextmanager
def _opened_again(path: Path, ending: bytes) -> Iterator[IO[bytes]]:
    """The same archive or an error, and never another run's under the same name."""
    with suppress(FileNotFoundError), path.open("rb") as file:
        if _ending(file) == ending:
            yield file
            return
    raise RunError(
        f"the folder {path.parent} was replaced or removed after this result was opened, and the "
        "result's arrays went with it. Give each run that you keep a folder of its own, or none"
    )


def _ending(file: IO[bytes]) -> bytes:
    """A zip ends with the place and the CRC of each member, which tell it from any other."""
    file.seek(max(file.seek(0, os.SEEK_END) - _ENDING_BYTES, 0))
    return file.read()
