"""Finding records, and reading them as they grow."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

from difflms.fleet.life import Heading, Life
from difflms_node.errors import InputError
from difflms_node.field.record_file import FORMAT, MARK, older_half

_OPENING = b'{"%s"' % MARK.encode()
_VERSION = re.compile(re.escape(_OPENING) + rb": *(\d{1,9})")
_LONGEST_LINE_BYTES = 1 << 24
_DAMAGE = (ValueError, TypeError, LookupError, OverflowError, RecursionError, InputError)


def records_in(folder: Path) -> list[Path]:
    """Those that lie in it, and those of a deployment, which are NAME/record.jsonl."""
    found = sorted(folder.glob("*/record.jsonl*"))
    found = [path for path in found if path.suffix in (".jsonl", ".old")]
    for path in sorted(filter(Path.is_file, folder.iterdir())):
        with suppress(OSError), path.open("rb") as file:
            found += [path] * (file.read(len(_OPENING)) == _OPENING)
    return found


class Record:
    """A file, with its older half."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._begin(None)

    def _begin(self, identity: object) -> None:
        self.lives: dict[tuple[str, int], Life] = {}
        self.damaged, self.first_damaged = 0, ""
        self.found = self.half_a_line = False
        self._identity, self._offset, self._number = identity, 0, 0
        self._life: Life | None = None

    def catch_up(self) -> None:
        """Read what was appended, or all again if the file has been replaced."""
        try:
            with ExitStack() as opened:
                # The newer is opened first. If it becomes the older meanwhile, both are one file.
                files: dict[int, tuple[Path, BinaryIO]] = {}
                for path in (self.path, older_half(self.path)):
                    if path.exists() and not path.is_file():
                        raise InputError(f"{path} is no regular file, as a record must be")
                    with suppress(FileNotFoundError):
                        file = opened.enter_context(path.open("rb"))
                        files.setdefault(os.fstat(file.fileno()).st_ino, (path, file))
                self._read_halves(list(files.values()))
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from error

    def _read_halves(self, halves: list[tuple[Path, BinaryIO]]) -> None:
        if not halves:
            return self._begin(None)
        newer, *older = (os.fstat(file.fileno()) for _, file in halves)
        identity = newer.st_ino, [(half.st_ino, half.st_mtime_ns) for half in older]
        if identity != self._identity or newer.st_size < self._offset:
            self._begin(identity)
            for half in halves[1:]:
                self._read(*half)
                self._offset, self._number, self._life = 0, 0, None
        self.found = True
        return self._read(*halves[0])

    def _read(self, path: Path, file: BinaryIO) -> None:
        if not _OPENING.startswith(file.read(len(_OPENING)).rstrip(b"\0")):
            raise InputError(
                f"{path} is no record of a field node, as difflms-node --record writes"
            )
        file.seek(self._offset)
        while (text := file.readline(_LONGEST_LINE_BYTES)).endswith(b"\n") or (
            len(text) == _LONGEST_LINE_BYTES
        ):
            if _OPENING in text:
                self._life = None
                _require_known_format(path, text)
            self._offset, self._number = self._offset + len(text), self._number + 1
            try:
                self._take(text)
            except _DAMAGE:
                self.damaged += 1
                self.first_damaged = self.first_damaged or f"line {self._number:,} of {path}"
        self.half_a_line = bool(text)

    def _take(self, text: bytes) -> None:
        line, life = json.loads(text.decode()), self._life
        if MARK in line:
            heading = Heading.model_validate(line)
            self._life = self.lives.setdefault((heading.name, heading.life), Life(heading))
        elif life is None or ("w" in line and life.t and line["t"] < life.t[-1]):
            # Where time runs backwards, another life has begun, and its heading is lost.
            self._life = None
            raise ValueError("no heading says whose line this is")
        else:
            life.add(line)


def _require_known_format(path: Path, heading: bytes) -> None:
    if (match := _VERSION.match(heading)) and int(match[1]) > FORMAT:
        raise InputError(
            f"{path} is a record of format {int(match[1])}, and this release reads format "
            f"{FORMAT}. Upgrade difflms"
        )


class Records:
    """Those that files and folders stand for, each once."""

    def __init__(self, places: Sequence[Path]) -> None:
        self._places = places
        self._records: dict[Path, Record] = {}

    def read(self) -> list[Record]:
        for place in self._places:
            if not (paths := records_in(place) if place.is_dir() else [place]):
                raise InputError(f"{place} holds no record of a field node")
            for path in paths:
                newer = path.with_suffix("") if path.suffix == ".old" else path
                self._records.setdefault(newer.resolve(), Record(newer))
        records = list(self._records.values())
        # Twice, or those that were read first would seem to end before the others.
        for record in records * 2:
            record.catch_up()
        homes: dict[tuple[str, int], Path] = {}
        for record in records:
            for key in record.lives:
                if (home := homes.setdefault(key, record.path)) != record.path:
                    raise InputError(
                        f"{home} and {record.path} record the same life of {key[0]!r}. Give one"
                    )
        return records
