"""A file of lines that stays whole and bounded, whatever happens to its process or its disk."""

import errno
import json
import logging
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from difflms_node.errors import InputError

MARK = "difflms-record"
"""The first key of a record's heading, whose value is the format."""
FORMAT = 1

_SPARE_BYTES = 1 << 16
"""So much of the disk is left free, since the node's state matters more than its record."""
_BLOCK_BYTES = 1 << 16

log = logging.getLogger("difflms_node")


def older_half(path: Path) -> Path:
    return path.with_name(f"{path.name}.old")


class RecordFile:
    """At half of `most_bytes` the file becomes its `older_half`, and a new one is begun."""

    def __init__(self, path: Path, name: str, most_bytes: int) -> None:
        self._path, self._half_bytes = path, most_bytes // 2
        self._needs_heading, self._failing = True, False
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            if path.exists() and not path.is_file():
                raise InputError(f"the record must be kept in a file, which {path} is not")
            for each in (path, older_half(path)):
                _require_ours(each, name)
            path.touch()
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(f"cannot write {path}: {error.strerror}") from error

    def append(self, lines: bytes, heading: Callable[[], bytes]) -> None:
        """Each file, and each life in it, begins with `heading`. What does not fit is dropped."""
        try:
            self._append(lines, heading)
        except OSError as error:
            if not self._failing:
                log.warning("cannot record in %s: %s; going on", self._path, error.strerror)
            self._failing = True
        else:
            if self._failing:
                log.info("recording in %s again", self._path)
            self._failing = False

    def _append(self, lines: bytes, heading: Callable[[], bytes]) -> None:
        path = self._path
        size = path.stat().st_size if path.exists() else 0
        start = heading() if self._needs_heading or not size else b""
        if size and size + len(start) + len(lines) > self._half_bytes:
            path.replace(older_half(path))
            self._needs_heading, start = True, heading()
        if shutil.disk_usage(path.parent).free < _SPARE_BYTES + len(start) + len(lines):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        # Opened each time, so that the file may be moved or deleted while the node runs.
        with path.open("a+b", buffering=0) as file:
            whole = _end_of_last_line(file.fileno())
            try:
                file.truncate(whole)
                rest = memoryview(start + lines)
                while rest:
                    rest = rest[file.write(rest) :]
            except OSError:
                with suppress(OSError):
                    file.truncate(whole)
                raise
        self._needs_heading = False


def _end_of_last_line(descriptor: int) -> int:
    """A kill or a power cut may have left half a line."""
    end, step = os.fstat(descriptor).st_size, 1
    while end > 0:
        start = os.lseek(descriptor, max(end - step, 0), os.SEEK_SET)
        if (found := os.read(descriptor, end - start).rfind(b"\n")) >= 0:
            return start + found + 1
        end, step = start, _BLOCK_BYTES
    return 0


def _require_ours(path: Path, name: str) -> None:
    if not path.is_file():
        return
    with path.open("rb") as file:
        first = file.readline(1 << 24)
    opening = b'{"%s"' % MARK.encode()
    if not (first.startswith(opening) or opening.startswith(first.rstrip(b"\0"))):
        raise InputError(f"{path} is no record of a field node: give --record another file")
    with suppress(json.JSONDecodeError, UnicodeError):  # Cut short, it goes with the next write.
        heading = json.loads(first)
        if heading[MARK] != FORMAT or heading.get("name") != name:
            whose = (
                f"node {heading.get('name')!r}" if heading[MARK] == FORMAT else "another version"
            )
            raise InputError(f"{path} is the record of {whose}: give --record another file")
