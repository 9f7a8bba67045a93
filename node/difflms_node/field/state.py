"""The file from which a field node resumes."""

import base64
import errno
import logging
import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, FiniteFloat, NonNegativeInt, ValidationError

from difflms_node.algorithms.recursion import DISTANCES, ESTIMATE, PSI, WEIGHTS, Memory
from difflms_node.errors import InputError
from difflms_node.field.learnt import NOTHING, Learnt
from difflms_node.field.recipe import PLAIN, Recipe, Signature
from difflms_node.field.regression import Regression
from difflms_node.values import Floats, Frozen

LONGEST_GAP_S = 2.0

_LARGEST_BYTES = 1 << 28
_FIX = "Name another file, or delete this one to start afresh"

log = logging.getLogger("difflms_node")


class SavedArray(Frozen):
    """As bytes, for private state may hold infinities and 64-bit integers, which JSON cannot."""

    dtype: str = Field(pattern=r"^[<>|][fiub]\d+$")
    shape: tuple[NonNegativeInt, ...]
    base64: str

    @classmethod
    def of(cls, array: NDArray[Any]) -> Self:
        text = base64.b64encode(array.tobytes()).decode()
        return cls(dtype=array.dtype.str, shape=array.shape, base64=text)

    def array(self) -> NDArray[Any]:
        content = base64.b64decode(self.base64, validate=True)
        return np.frombuffer(content, self.dtype).reshape(self.shape)


class SavedState(Frozen):
    format: Literal[1, 2]
    model: Regression
    i: NonNegativeInt
    """The number of the next sample."""
    experience: NonNegativeInt
    w: tuple[FiniteFloat, ...]
    bookmark: str = ""

    # Format 1 ends here, and was written only by LMS and NLMS.
    rule: Signature = PLAIN
    memory: dict[str, SavedArray] = Field(default_factory=dict)
    """What the agent remembers beyond `w`."""
    neighbours: tuple[str, ...] = ()
    """Whose places the adaptive combiner's distances are in."""
    seen: tuple[tuple[FiniteFloat, ...], tuple[FiniteFloat, ...]] | None = None
    """The least and the greatest of each coefficient's feature, and then of the target."""
    first_rows: tuple[tuple[FiniteFloat, ...], ...] = ()
    """In the same order. They are kept only until they have been judged in hindsight."""

    # These are written only for a rule that can use them.
    seed: NonNegativeInt | None = None
    said: tuple[FiniteFloat, ...] = ()
    """The last message of a selective rule."""


class Progress(NamedTuple):
    i: int
    learnt: Learnt
    bookmark: str

    @classmethod
    def none(cls, dimension: int = 0) -> Self:
        return cls(0, Learnt(np.zeros(dimension), 0, {}), "")


class StateFile:
    def __init__(self, path: Path, recipe: Recipe) -> None:
        self._path, self._recipe = path, recipe
        self._neighbours = tuple(dict.fromkeys(recipe.options.neighbours))
        self._found = _load(path)
        self._saved: Progress | None = None
        self._first_s: float | None = None
        self._due_s = 0.0
        self._failing = False

    @property
    def features(self) -> tuple[str, ...] | None:
        """Those of the state that was found, if one was."""
        return self._found.model.features if self._found else None

    def resume(self, model: Regression) -> Progress:
        """Where to go on from. Refuses a file about something else."""
        if (found := self._found) is None:
            return Progress.none(model.dimension)
        try:
            order = model.order_in(found.model)
            positions = self._recipe.positions(model, found.model)
            private = filter(str.isidentifier, found.memory.keys() - {"w", "step_size"})
            if order != sorted(order) and any(private):
                raise ValueError("the rule's private state is for features in another order")
        except ValueError as error:
            raise InputError(f"{self._path} is for another model: {error}. {_FIX}") from error
        self._take_seed(found.seed)
        memory = self._memory_of(found, model)
        w = np.array(found.w)[order]
        memory |= {"w": memory["w"][..., positions], ESTIMATE: w[None]}
        seen = None if found.seen is None else np.array(found.seen)[:, [*order, -1]]
        rows = tuple(np.array(row)[[*order, -1]] for row in found.first_rows)
        log.info("resuming from %s at sample %d", self._path, found.i)
        repeats = self._recipe.selective and len(found.said) == memory["w"].size
        said = np.array(found.said) if repeats else NOTHING
        learnt = Learnt(w, found.experience, memory, seen, rows, said)
        return Progress(found.i, learnt, found.bookmark)

    def save_first(self, model: Regression, progress: Progress) -> None:
        """A new file that cannot be written is most likely a mistyped path, and is refused."""
        try:
            self._write(model, progress)
        except OSError as error:
            if self._found is None and error.errno not in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(f"cannot write {self._path}: {error.strerror}") from error
            self._note_failure(error)

    def save_if_due(self, model: Regression, progress: Progress) -> None:
        """Often at first, when w changes fastest, and then seldom enough to spare an SD card."""
        if progress is not self._saved and time.monotonic() >= self._due_s:
            self.save(model, progress)
            now_s = time.monotonic()
            self._first_s = self._first_s or now_s
            gap_s = min((now_s - self._first_s) / 50, LONGEST_GAP_S)
            self._due_s = now_s + (LONGEST_GAP_S if self._failing else gap_s)

    def save(self, model: Regression, progress: Progress) -> None:
        """A full disk is reported, but is no reason to stop estimating."""
        try:
            self._write(model, progress)
        except OSError as error:
            self._note_failure(error)

    def _take_seed(self, saved: int | None) -> None:
        given = self._recipe.options.seed
        if saved is not None and given is None:
            self._recipe.seed = saved
        elif saved is not None and given != saved:
            log.warning("%s has another seed, which the one given replaces", self._path)

    def _memory_of(self, found: SavedState, model: Regression) -> Memory:
        """The saved memory, if this node's rule can go on from it."""
        recipe, theirs, ours = self._recipe, found.rule, self._recipe.signature
        memory = {"w": np.array([found.w])} | {
            k: saved.array() for k, saved in found.memory.items()
        }
        if recipe.options.combiner != "adaptive" or found.neighbours != self._neighbours:
            memory.pop(DISTANCES, None)
        length = recipe.agent(model.dimension, len(self._neighbours), found.i).message_length
        fits = memory["w"].shape == (1, length)
        if theirs.rule != ours.rule:
            # An estimate is a fine start for another rule, but nothing more may be lost.
            # Of the rule that saved it, only the name and hash are known.
            only_an_estimate = not theirs.code and theirs.rule != "rls"
            if not (fits and only_an_estimate and recipe.psi_is_an_estimate):
                raise InputError(
                    f"{self._path} is for the rule {theirs.rule}, which {recipe.name} cannot go "
                    f"on from. {_FIX}"
                )
            log.warning("%s is for the rule %s: %s takes its w", self._path, theirs.rule, ours.rule)
        elif not fits:
            raise InputError(f"{self._path} has no ψ of the {length} numbers that ours has. {_FIX}")
        elif theirs.code != ours.code:
            log.warning("%s has changed since it saved %s, which it resumes", ours.rule, self._path)
        return memory

    def _note_failure(self, error: OSError) -> None:
        if not self._failing:
            log.warning("cannot save the state in %s: %s; going on", self._path, error.strerror)
        self._failing = True

    def _write(self, model: Regression, progress: Progress) -> None:
        """Replace the file in one step, so that it is whole whenever the process or power dies."""
        i, (w, experience, memory, seen, first_rows, said), bookmark = progress
        state = SavedState(
            format=2,
            model=model,
            i=i,
            experience=experience,
            w=w.tolist(),
            bookmark=bookmark,
            rule=self._recipe.signature,
            memory=_beyond(w, memory),
            neighbours=self._neighbours if DISTANCES in memory else (),
            seen=None if seen is None else seen.tolist(),
            first_rows=[row.tolist() for row in first_rows],
            seed=self._recipe.seed,
            said=said.tolist(),
        )
        # Earlier releases refuse a seed, and can resume a built-in's state as long as it has none.
        unused = {"seed": not self._recipe.signature.code, "said": not said.size}
        text = state.model_dump_json(exclude={name for name in unused if unused[name]})
        path = self._path.resolve()
        partial = path.with_name(f"{path.name}.partial")
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            # The seed gives away any noise that the rule adds for privacy.
            partial.touch(0o600 if self._recipe.draws else 0o666)
            with partial.open("wb") as file:
                file.write(text.encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        except OSError:
            with suppress(OSError):
                partial.unlink()
            raise
        if self._failing:
            log.info("the state is saved in %s again", self._path)
        self._saved, self._failing = progress, False


def _beyond(w: Floats, memory: Memory) -> dict[str, SavedArray]:
    """Without what the estimate `w` already says, or the next sample works out afresh."""
    known = {ESTIMATE, PSI, WEIGHTS} | ({"w"} if np.array_equal(memory["w"][0], w) else set())
    return {name: SavedArray.of(array) for name, array in memory.items() if name not in known}


def _load(path: Path) -> SavedState | None:
    """What `path` holds, or None if there is nothing yet."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"the state must be kept in a file, which {path} is not")
        with path.open("rb") as file:
            content = file.read(min(os.fstat(file.fileno()).st_size, _LARGEST_BYTES))
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    if not content:
        log.warning("%s is empty, so the node starts afresh", path)
        return None
    try:
        state = SavedState.model_validate_json(content.removeprefix(b"\xef\xbb\xbf"))
    except ValidationError as error:
        if any(e["loc"] == ("format",) and e["type"] == "literal_error" for e in error.errors()):
            raise InputError(f"{path} is from a later version of difflms. {_FIX}") from error
        raise InputError(f"{path} is not a node's state, or is damaged. {_FIX}") from error
    dimension = state.model.dimension
    rows = (*(state.seen or ()), *state.first_rows)
    if len(state.w) != dimension or any(len(row) != dimension + 1 for row in rows):
        raise InputError(f"{path} is damaged: its numbers do not fit the features. {_FIX}")
    for name, saved in state.memory.items():
        try:
            saved.array()
        except (TypeError, ValueError) as error:
            raise InputError(f"{path} is damaged: {name!r} cannot be read. {_FIX}") from error
    return state
