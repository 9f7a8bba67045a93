"""A place in a node's input, which its state keeps as text."""

import json
import zlib
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from difflms_node.errors import InputError
from difflms_node.tables.text import decode_lines, read_chunks


class Bookmark(NamedTuple):
    first: str
    """The mark of the log's first row."""
    line: int
    """The number of the last line that was learnt from."""
    last: str | None = None
    """Its mark, for the logs of one logger may all begin alike. Format 1 has none."""
    columns: tuple[str, ...] = ()
    """For a later log that comes without a header."""
    past: Any = None
    """What `Past` has kept for the lags. Where no log is followed, the rest is empty."""

    @classmethod
    def read(cls, text: str) -> "Bookmark | None":
        """None for any other text, such as a Python program's own."""
        first, _, line = text.partition(":")
        if line.isdecimal():
            return cls(first, int(line))
        with suppress(ValueError, TypeError):
            first, line, last, columns, *past = json.loads(text)
            return cls(first, int(line), last, tuple(map(str, columns)), *past)
        return None

    def text(self) -> str:
        return json.dumps(self if self.past else self[:-1])

    def is_in(self, log: Path) -> bool:
        """Whether `log` has the line that was read last, in its place."""
        with suppress(InputError, ValueError):
            lines = decode_lines(read_chunks(log), str(log), whole_only=True)
            found = list(islice(lines, self.line - 1, self.line))
            return bool(found) and self.last in (None, mark_of(found))
        return False


def mark_of(texts: list[str]) -> str:
    return f"{zlib.crc32(repr(texts).encode()):08x}"
