"""What a study has finished so far, kept in its folder so as to go on after an interruption."""

import hashlib
import json
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from difflms.evaluation.notes import Kind, Note
from difflms.experiments.cases import Case, Study
from difflms.experiments.curve import Figures
from difflms.plan import Plan, inputs
from difflms.record.disk_array import DiskArray
from difflms.record.learning_curves import LearningCurves
from difflms.record.series import Series
from difflms.results import folder as files
from difflms.results.archive import read_archive, verify_archive, write_archive
from difflms_node.errors import InputError
from difflms_node.release import identity, version

FOLDER = "unfinished"

_UNREADABLE = (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile)


class Checkpoints:
    """A case is known by its whole plan and the release, so after any change it is run anew."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._store = folder / FOLDER

    @property
    def holds_runs(self) -> bool:
        return any(self._store.glob("*.npz"))

    def load(self, plan: Plan) -> Figures | None:
        """Their curves are read from the folder, until they are kept on a shelf."""
        path = self._store / f"{key_of(plan)}.npz"
        try:
            verify_archive(path)
            arrays = read_archive(path)
            fields = json.loads(arrays.pop("scalars")[:].tobytes())

            def series(name: str) -> Series:
                return Series.over(arrays.pop(name))

            names = enumerate(fields["records"])
            fields |= {
                "remarks": tuple(Note(Kind[kind], *rest) for kind, *rest in fields["remarks"]),
                "records": {name: series(f"recorded_{number}") for number, name in names},
                "learning": LearningCurves(*map(series, LearningCurves._fields)),
                "sent": series("sent"),
            }
            return Figures(**fields | {name: rows[:] for name, rows in arrays.items()})
        except _UNREADABLE:
            return None

    def save(self, plan: Plan, figures: Figures) -> None:
        arrays: dict[str, DiskArray | Series] = {"sent": figures.sent, **figures.learning._asdict()}
        arrays |= {f"recorded_{n}": curve for n, curve in enumerate(figures.records.values())}
        fields = vars(figures) | {"records": list(figures.records)}
        fields["remarks"] = [(kind.name, *rest) for kind, *rest in figures.remarks]
        arrays |= {name: DiskArray.of(x) for name, x in fields.items() if isinstance(x, np.ndarray)}
        scalars = {name: fields[name] for name in fields.keys() - {"learning", *arrays}}
        arrays["scalars"] = DiskArray.of(np.frombuffer(json.dumps(scalars).encode(), "u1"))
        with self._writing(key_of(plan)) as path:
            write_archive(path, arrays)

    def load_step(self, key: str) -> tuple[float, str] | None:
        """The step size that was found for a point, and by which method."""
        with suppress(*_UNREADABLE), np.load(self._store / f"{key}.npz") as archive:
            return archive["step_size"].item(), archive["method"].item()
        return None

    def save_step(self, key: str, step_size: float, method: str) -> None:
        with self._writing(key) as path, path.open("wb") as file:
            np.savez(file, step_size=step_size, method=method)

    @contextmanager
    def _writing(self, key: str) -> Iterator[Path]:
        with files.writing_to(self.folder), files.replacing(self._store / f"{key}.npz") as path:
            yield path


@contextmanager
def resuming(study: Study, out: Path | None, label: str, *, force: bool) -> Iterator[Checkpoints]:
    """In `out`; without it, where this same study was left in runs/, or in a new folder there."""
    if study.equal_db is None:
        keys = [key_of(plan) for plan in study.plans]
    else:  # Its runs are not known until its step sizes are.
        keys = [step_key(point, study.equal_db) for point in study.points]
    mark = f"{FOLDER}/{hashlib.sha256(''.join(keys).encode()).hexdigest()[:32]}.study"
    if out is None:
        out = max((found.parent.parent for found in Path("runs").glob(f"*/{mark}")), default=None)
    if out is None:
        _mention_other_releases(label)
    unfinished = out is not None and any((out / FOLDER).glob("*.study"))
    if out is not None and unfinished:
        _require_use_for_kept_runs(out, keys, force=force)
    with files.claimed(out, label, force=force or unfinished) as folder:
        store = folder / FOLDER
        ours = unfinished or not store.exists()
        finished = False
        try:
            with files.writing_to(folder):
                store.mkdir(exist_ok=True)
                files.write_text(folder / mark, version())
            yield Checkpoints(folder)
            finished = True
        finally:
            if ours and (finished or not any(store.glob("*.npz"))):
                shutil.rmtree(store, ignore_errors=True)


def _require_use_for_kept_runs(out: Path, keys: list[str], *, force: bool) -> None:
    kept = {path.stem for path in (out / FOLDER).glob("*.npz")}
    if not kept or not kept.isdisjoint(keys):
        return
    mismatch = _other_release(out)
    if not force:
        cause = f"{out} holds the finished runs of another study, or of this one before a change"
        way_out = "Finish it with that release, give" if mismatch else "Give"
        raise InputError(
            f"{mismatch or cause}. {way_out} another --out, or add --force to discard them"
        )
    if mismatch:
        warnings.warn(f"{mismatch}, so every run is done again", stacklevel=5)


def _mention_other_releases(label: str) -> None:
    """Another release has other keys, so only a folder's name suggests that it is this study."""
    for folder in files.named_after(label):
        if any((folder / FOLDER).glob("*.npz")) and (mismatch := _other_release(folder)):
            warnings.warn(f"{mismatch}, so this study starts anew in another folder", stacklevel=5)
            return


def _other_release(folder: Path) -> str | None:
    for mark in (folder / FOLDER).glob("*.study"):
        theirs = mark.read_text("utf-8", "replace") or "0.1.0"  # Which left its marks empty.
        if identity(theirs) != identity(version()):
            return (
                f"{folder} holds runs of an unfinished study by difflms {theirs}, which cannot be "
                f"mixed with those of this release, {version()}"
            )
    return None


def step_key(point: list[Case], equal_db: float) -> str:
    text = "".join(key_of(case.plan) for case in point) + repr(float(equal_db))
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def key_of(plan: Plan) -> str:
    # Temporary files have another path in each process, and so do the lines that name them.
    plan = inputs.with_paths(plan, lambda path: inputs.place_of(path) or path)
    text = plan.model_dump_json(exclude={"warnings", "readings"})
    return hashlib.sha256(f"{identity(version())}{text}".encode()).hexdigest()[:32]
