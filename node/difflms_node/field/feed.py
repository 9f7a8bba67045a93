"""The lines of one table, from an input whose next line may be an hour away."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, wait

LOOKAHEAD_S = 0.5
"""The longest that a node waits, in all, for lines that would only help it to judge the columns."""

_LINES_KEPT = 1000


class Feed:
    def __init__(self, name: str, lines: Iterator[str], *, complete: bool = False) -> None:
        """A `complete` input, such as a file, never keeps its reader waiting."""
        self.name = name
        self.ended = False
        self._lines, self._complete = lines, complete
        self._latest: deque[str] = deque(maxlen=_LINES_KEPT)
        self._count = 0
        self._ahead: deque[str] = deque()
        self._coming: Future[list[str]] | None = None
        self._patience_s = LOOKAHEAD_S

    def __iter__(self) -> Iterator[str]:
        while (line := self._next()) is not None:
            self._latest.append(line)
            self._count += 1
            yield line
        self.ended = True

    def line(self, number: int) -> list[str]:
        """The line of that number, counted from 1, or none if it was read long ago."""
        back = self._count - number + 1
        return [self._latest[-back]] if back <= len(self._latest) else []

    def at_hand(self) -> bool:
        """Whether another line that is not blank, or the end, can be had at once."""
        if self._complete or any(map(str.strip, self._ahead)):
            return True
        if self._coming is None:
            # Asking the system would not do: lines may be waiting in the decoder already.
            self._coming = Future()
            threading.Thread(target=self._fetch, args=[self._coming], daemon=True).start()
        began_s = time.monotonic()
        done, _ = wait([self._coming], max(self._patience_s, 0))
        self._patience_s -= time.monotonic() - began_s
        return bool(done)

    def _next(self) -> str | None:
        if not self._ahead and self._coming is not None:
            self._ahead.extend(self._coming.result())
            self._coming = None
        return self._ahead.popleft() if self._ahead else next(self._lines, None)

    def _fetch(self, coming: Future[list[str]]) -> None:
        lines = []
        try:
            for line in self._lines:
                lines.append(line)
                if line.strip():
                    break
        except Exception as error:
            coming.set_exception(error)
        else:
            coming.set_result(lines)
