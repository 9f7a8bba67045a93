"""How an event reaches a run that is going: as a file in a private folder among its results.

Whoever may write there owns the run. Files also pass where sockets do not, as from a host into a
container. This module imports little, so that `difflms inject` starts at once.
"""

import json
import os
import secrets
import shutil
import threading
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

from difflms.results.lock import LOCK, is_held
from difflms_node.errors import InputError, RunError

FOLDER = ".inject"

_POLL_S = 0.01
_TRUSTED_S = 3.0
"""After this long without an answer, the lock is asked whether the run still lives."""
_PATIENCE_S = 600.0
_LAST_ANSWERS_S = 2.0
_STARTING_S = 10.0
"""For a run that was started just before, as by `difflms run … &`."""

_own_run = threading.local()
"""Its `attend` lets a run go on whose own thread is injecting, from a `progress` callback."""


class Request(NamedTuple):
    name: str
    event: dict[str, Any] | list[str]
    """A table, or its keys as KEY=VALUE."""
    folder: Path
    """That its paths are relative to."""


class Outcome(NamedTuple):
    at: int
    warnings: list[str]


class Inbox:
    """The run's end. It takes requests from its making until it is closed."""

    def __init__(self, results: Path) -> None:
        self._folder = results / FOLDER
        shutil.rmtree(self._folder, ignore_errors=True)
        self._folder.mkdir(mode=0o700)

    def take(self) -> Request | None:
        """The oldest."""
        for path in sorted(self._folder.glob("*.request")):
            with suppress(OSError, ValueError, TypeError):  # It was withdrawn, or is none of ours.
                text = path.read_bytes()
                path.unlink()
                event, folder = json.loads(text)
                if isinstance(event, dict | list):
                    return Request(path.stem, event, Path(folder))
        return None

    def answer(self, request: Request, outcome: Outcome | InputError | RunError) -> None:
        content = outcome._asdict() if isinstance(outcome, Outcome) else {"refusal": str(outcome)}
        with suppress(OSError):  # The run matters more.
            _write(self._folder / f"{request.name}.answer", content)

    def attend_while_injecting(self, attend: Callable[[], None]) -> None:
        _own_run.attend = attend

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        vars(_own_run).clear()
        deadline_s = time.monotonic() + _LAST_ANSWERS_S
        while any(self._folder.glob("*.answer")) and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
        shutil.rmtree(self._folder, ignore_errors=True)


def inject(folder: str | os.PathLike[str], event: Mapping[str, Any]) -> int:
    """Apply an event to the run that is going with `out=folder`. Returns when it takes effect.

    `event` has the keys of an [[event]] but `at`, as ``{"action": "kill", "node": "n3"}``. It
    joins the stored scenario. One that makes no sense raises InputError, and the run goes on.
    """
    if not isinstance(event, Mapping):
        raise InputError(
            f'an event is a dict, as {{"action": "kill", "node": "n3"}}: not {event!r:.60}'
        )
    outcome = submit(Path(folder), dict(event))
    for warning in outcome.warnings:
        warnings.warn(warning, stacklevel=2)
    return outcome.at


def submit(results: Path, event: dict[str, Any] | Sequence[str]) -> Outcome:
    inbox = results / FOLDER
    request = inbox / f"{time.time_ns()}-{secrets.token_hex(4)}.request"
    deadline_s = time.monotonic() + _STARTING_S
    try:
        while not (inbox.exists() or _has_run(results)) and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
        _write(request, [event, str(Path.cwd())])
        try:
            answer = _await(request.with_suffix(".answer"), results)
        finally:
            request.unlink(missing_ok=True)
    except PermissionError:
        raise InputError(f"only the owner of the run in {results} can inject into it") from None
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(_not_going(results)) from None
    if "refusal" in answer:
        raise InputError(answer["refusal"])
    return Outcome(**answer)


def _await(answer: Path, results: Path) -> Any:
    began_s = time.monotonic()
    while not answer.exists():
        waited_s = time.monotonic() - began_s
        if not answer.parent.exists() or (waited_s > _TRUSTED_S and not is_held(results / LOCK)):
            raise FileNotFoundError
        if waited_s > _PATIENCE_S:
            raise RunError(f"the run in {results} has not answered for {_PATIENCE_S:g} s")
        getattr(_own_run, "attend", lambda: time.sleep(_POLL_S))()
    content = json.loads(answer.read_bytes())
    answer.unlink()
    return content


def _has_run(results: Path) -> bool:
    return (results / "plan.json").exists()


def _not_going(results: Path) -> str:
    if _has_run(results):
        return f"the run in {results} has ended, so nothing was injected"
    for inbox in sorted(results.glob(f"*/{FOLDER}"), reverse=True):
        if is_held(inbox.parent / LOCK):
            return f"no run is going in {results} itself: give {inbox.parent}"
    return f"no run is going in {results}: give the folder of `run` or `coordinator`, its --out"


def _write(path: Path, content: object) -> None:
    """It appears whole, or not at all."""
    try:
        text = json.dumps(content, default=_plain)
    except TypeError as error:
        raise InputError(f"an event holds only text, numbers and lists: {error}") from None
    partial = path.with_suffix(".partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else os.fspath(value)
