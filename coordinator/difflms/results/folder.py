"""A result folder: its files' names, and how one is claimed and written without losing any."""

import csv
import hashlib
import itertools
import re
import shutil
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from difflms.plan import inputs
from difflms.results import inbox
from difflms.results.lock import LOCK, locked
from difflms_node.errors import InputError, RunError

FORMAT = 1
"""Of a comparison's folder. A run's is that of its plan."""

SUMMARY = "summary.json"
COMPARISON = "comparison.json"
CURVES = "msd.csv"
EMSE = "emse.csv"
TRACE = "trace.npz"
SCENARIO = "scenario.toml"
PLAN = "plan.json"
FACTS = "facts.json"
FIGURE = "msd.png"
FIGURES = (FIGURE, "msd.pdf", "msd.svg", "emse.pdf", "emse.svg")
PAGE = "report.html"
JOURNAL = "journal"

_DAMAGE = (
    *(ValueError, KeyError, TypeError, EOFError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error, struct.error, csv.Error),
)


@contextmanager
def claimed(out: Path | None, label: str, *, force: bool = False) -> Iterator[Path]:
    """`out`, or a new folder in runs/, for this command alone. Only with `force` may it hold files.

    A folder that was made for work that never started is taken away again.
    """
    with ExitStack() as stack:
        try:
            existed = out is not None and out.exists()
            folder = out or _new_folder(label)
            folder.mkdir(parents=True, exist_ok=True)
            if not existed:
                stack.callback(_remove_if_empty, folder)
            stack.enter_context(locked(folder / LOCK))
            if holds_files(folder):
                _require_replaceable(folder, force=force)
        except BlockingIOError:
            raise InputError(f"another run is writing to {out}: choose another --out") from None
        except OSError as error:
            raise InputError(f"cannot put results in {out or 'runs'}: {error.strerror}") from error
        yield folder


def holds_files(folder: Path) -> bool:
    return any(path.name not in (LOCK, inbox.FOLDER) for path in folder.iterdir())


def _require_replaceable(out: Path, *, force: bool) -> None:
    if not force:
        raise InputError(f"{out} is not empty: choose another --out, or add --force")
    if (out / SCENARIO).exists() and not (out / PLAN).exists():
        raise InputError(f"{out} holds a {SCENARIO} that no run wrote: choose another --out")
    if (algorithm := out / inputs.ALGORITHM).exists() and algorithm not in _stowed(out):
        raise InputError(f"no run wrote {algorithm} as it is now: choose another --out")


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def clear(folder: Path, next_scenario_toml: str = "") -> None:
    """Remove a run's files, and no others. Do it last, once the new results are whole.

    A folder's own scenario may be run into it again, so inputs that the next run names are spared.
    """
    named = re.sub(r"\\+", "/", next_scenario_toml)
    for path in _stowed(folder):
        if f"{inputs.FOLDER}/{path.name}" not in named:
            shutil.rmtree(path) if path.is_dir() else path.unlink()
    _remove_if_empty(folder / inputs.FOLDER)
    shutil.rmtree(folder / JOURNAL, ignore_errors=True)
    for name in (SUMMARY, CURVES, EMSE, TRACE, SCENARIO, FACTS, *FIGURES, PAGE, PLAN):
        (folder / name).unlink(missing_ok=True)


def _stowed(folder: Path) -> list[Path]:
    """What the folder's run put among its inputs. Anything else there is a user's own."""
    try:
        stored = (folder / PLAN).read_bytes() + (folder / SCENARIO).read_bytes()
        present = list((folder / inputs.FOLDER).iterdir())
    except OSError:
        return []

    def ours(path: Path) -> bool:
        if path == folder / inputs.ALGORITHM:
            return hashlib.sha256(path.read_bytes()).hexdigest().encode() in stored
        named_by_hash = re.fullmatch("[0-9a-f]{12}", path.name) and not path.is_symlink()
        return bool(named_by_hash) and f"{inputs.FOLDER}/{path.name}/".encode() in stored

    return list(filter(ours, present))


def named_after(label: str) -> list[Path]:
    """The folders in runs/ that were made for `label`, the newest first."""
    name = re.compile(rf"\d+-\d+-{re.escape(_slug(label))}(-\d+)?")
    folders = (folder for folder in Path("runs").glob("*") if name.fullmatch(folder.name))
    return sorted(folders, reverse=True)


def _slug(label: str) -> str:
    return re.sub(r"[^\w.-]+", "-", label)[:60]


def _new_folder(label: str) -> Path:
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{_slug(label)}"
    for count in itertools.count(1):
        folder = Path("runs", stem if count == 1 else f"{stem}-{count}")
        folder.parent.mkdir(exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        return folder
    raise AssertionError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a path to write to, which then takes the place of `path` whole, or not at all."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def reading(path: Path) -> Iterator[Path]:
    """Whatever goes wrong in reading `path` becomes an error that names it."""
    try:
        yield path
    except (InputError, RunError):
        raise
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        cause = f"{key!r} is missing" if fault["type"] == "missing" else f"{key}: {fault['msg']}"
        raise InputError(f"{path} is damaged: {cause.removeprefix(': ')}") from error
    except _DAMAGE as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        first_line = cause.partition("\n")[0]
        raise InputError(f"{path} is damaged: {first_line}") from error


def unwritten(folder: Path, error: OSError, more: str = "") -> RunError:
    return RunError(f"the results could not be written to {folder}: {error.strerror}{more}")


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise unwritten(folder, error) from error


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
