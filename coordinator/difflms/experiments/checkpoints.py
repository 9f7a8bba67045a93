"""What a study has finished so far, kept in its folder so as to go on after an interruption."""

import hashlib
import json
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from difflms.experiments.cases import Study
from difflms.experiments.curve import Figures
from difflms.plan import Plan, inputs
from difflms.results import folder as files
from difflms_node.errors import InputError

FOLDER = "unfinished"


class Checkpoints:
    """A case is known by its whole plan, so one whose scenario or data have changed is run anew."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._store = folder / FOLDER

    def load(self, plan: Plan) -> Figures | None:
        try:
            with np.load(self._store / f"{key_of(plan)}.npz", allow_pickle=False) as archive:
                arrays = dict(archive)
            scalars = json.loads(arrays.pop("scalars").item())
            return Figures(**scalars | {"notes": tuple(scalars["notes"])}, **arrays)
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, plan: Plan, figures: Figures) -> None:
        fields = vars(figures)
        arrays: dict[str, Any] = {
            name: value for name, value in fields.items() if isinstance(value, np.ndarray)
        }
        scalars = json.dumps({name: fields[name] for name in fields.keys() - arrays.keys()})
        with files.replacing(self._store / f"{key_of(plan)}.npz") as path, path.open("wb") as file:
            np.savez(file, scalars=scalars, **arrays)


@contextmanager
def resuming(study: Study, out: Path | None, label: str, *, force: bool) -> Iterator[Checkpoints]:
    """In `out`; without it, where this same study was left in runs/, or in a new folder there."""
    keys = [key_of(case.plan) for case in study.cases]
    mark = f"{FOLDER}/{hashlib.sha256(''.join(keys).encode()).hexdigest()[:32]}.study"
    if out is None:
        out = max((found.parent.parent for found in Path("runs").glob(f"*/{mark}")), default=None)
    unfinished = out is not None and any((out / FOLDER).glob("*.study"))
    if out is not None and unfinished and not force:
        kept = {path.stem for path in (out / FOLDER).glob("*.npz")}
        if kept and kept.isdisjoint(keys):
            raise InputError(
                f"{out} holds the finished runs of another study, or of this one before a change. "
                "Give another --out, or add --force to discard them"
            )
    with files.claimed(out, label, force=force or unfinished) as folder:
        store = folder / FOLDER
        ours = unfinished or not store.exists()
        store.mkdir(exist_ok=True)
        (folder / mark).touch()
        finished = False
        try:
            yield Checkpoints(folder)
            finished = True
        finally:
            if ours and (finished or not any(store.glob("*.npz"))):
                shutil.rmtree(store, ignore_errors=True)


def key_of(plan: Plan) -> str:
    # Temporary files have another path in each process, and so do the lines that name them.
    plan = inputs.with_paths(plan, lambda path: inputs.place_of(path) or path)
    text = plan.model_dump_json(exclude={"warnings", "readings"})
    return hashlib.sha256(f"{_release()}{text}".encode()).hexdigest()[:32]


@cache
def _release() -> str:
    """Looking it up reads files, and a study asks for each case's key several times."""
    return version("difflms")
