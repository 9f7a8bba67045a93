"""A field node, for a user's own program."""

import logging
import math
import select
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from difflms_node.algorithms.base import Algorithm
from difflms_node.algorithms.rules import Combiner, Order
from difflms_node.errors import InputError, RunError
from difflms_node.field.estimator import Estimator
from difflms_node.field.health import Health
from difflms_node.field.links import Links
from difflms_node.field.metrics import Metrics, exposition
from difflms_node.field.neighbour import Ours
from difflms_node.field.recipe import Recipe
from difflms_node.field.recorder import Recorder
from difflms_node.field.regression import Regression
from difflms_node.field.state import Progress, StateFile
from difflms_node.field.units import Scaling, Units, fingerprint, units_of
from difflms_node.options import RECORD_BYTES, NodeOptions
from difflms_node.tables.cells import name_key
from difflms_node.values import Floats

TEND_S = 0.05

log = logging.getLogger("difflms_node")


class Node:
    """One agent of diffusion LMS, or of any other rule, which exchanges ψ with its neighbours.

        with Node("a", step_size=0.02, listen=HERE, neighbours=[THERE]) as node:
            for x, d in samples:
                w = node.step(x, d)

    The arguments are the settings of `difflms-node`, which docs/field.md describes. Without
    `features`, a saved state or else the first sample decides them. A thread keeps the links alive
    between samples, and news of the neighbours goes to the logger "difflms_node".
    """

    def __init__(
        self,
        name: str,
        *,
        step_size: float | None = None,
        features: Sequence[str] | None = None,
        target: str | None = None,
        intercept: bool = False,
        rule: str | type[Algorithm] = "lms",
        parameters: Mapping[str, Any] | None = None,
        order: Order = "atc",
        combiner: Combiner = "fixed",
        smoothing: float = 1.0,
        seed: int | None = None,
        guard: bool = True,
        listen: str | None = None,
        neighbours: Sequence[str] = (),
        weights: Sequence[float] | None = None,
        scaling: Scaling | None = None,
        place: Mapping[str, Any] | None = None,
        send_every: int = 1,
        stale_after: int | None = None,
        wait: float = 2.0,
        state: str | Path | None = None,
        record: str | Path | None = None,
        record_bytes: int = RECORD_BYTES,
        metrics: int | str | None = None,
        keys: str | Path | None = None,
        secrets: str | Path | None = None,
        insecure: bool = False,
    ) -> None:
        given = locals() | {"parameters": {} if parameters is None else parameters}
        given["scaling"] = {} if scaling is None else scaling
        self._options = options = NodeOptions.checked(
            {key: given[key] for key in NodeOptions.model_fields}
        )
        self._recipe = Recipe(options)
        self._file = StateFile(options.state, self._recipe) if options.state else None
        self._progress = Progress.none()
        self._learning: tuple[Regression, Estimator] | None = None
        self._units = Units()
        self._recorder: Recorder | None = None
        self._prediction = self._error = math.nan
        self._metrics_url: str | None = None
        self._patience_ends_s = time.monotonic() + options.wait
        self._lock, self._closed = threading.Lock(), threading.Event()
        with ExitStack() as opened:
            self._links = Links(options)
            opened.callback(self._links.close)
            self._awaited = self._links.neighbours.copy()
            self._health = Health(options, self._links.neighbours)
            if options.record:
                self._recorder = Recorder(options.record, self._recipe, self._links.neighbours)
                opened.callback(self._recorder.close)
            if features is None and self._file:
                features = self._file.features
            if features is not None:
                self._begin(options.features or features)
            if options.metrics is not None:
                opened.callback(self._serve_metrics(str(options.metrics)))
            self._opened = opened.pop_all()
        self._thread = threading.Thread(target=self._tend, name="difflms-node", daemon=True)
        self._thread.start()

    @property
    def features(self) -> tuple[str, ...] | None:
        """In the order of w, after any intercept. None until they are known."""
        return self._learning[0].features if self._learning else None

    @property
    def w(self) -> Floats:
        """The estimate in the data's own units, any intercept first. Empty without features."""
        return self._units.raw_w(self._progress.learnt.w.copy())

    @property
    def i(self) -> int:
        """The number of the next sample. A saved state carries the count on."""
        return self._progress.i

    @property
    def prediction(self) -> float:
        """xᵀw for the last sample, before it was learnt from; NaN if x was missing or wild."""
        return self._prediction

    @property
    def error(self) -> float:
        """d - xᵀw for the last sample, before it was learnt from; NaN if it was skipped."""
        return self._error

    @property
    def bookmark(self) -> str:
        """What came with the last sample, in this life or in the saved state."""
        return self._progress.bookmark

    @property
    def endpoint(self) -> str | None:
        """Where the node listens, with the port that `*` came to."""
        return self._links.endpoint

    @property
    def metrics_url(self) -> str | None:
        """Where the metrics are served, if they are."""
        return self._metrics_url

    def metrics(self) -> Metrics:
        """How the node and its neighbours are doing."""
        with self._lock:
            if self._learning is None:
                return self._health.metrics({}, None)
            model, estimator = self._learning
            w = dict(zip(model.coefficients, self.w.tolist(), strict=True))
            return self._health.metrics(w, estimator)

    def step(self, x: ArrayLike | Mapping[str, float], d: float, *, bookmark: str = "") -> Floats:
        """Adapt to one sample, publish ψ if that is due, combine, and return the new w.

        `x` holds the features in order, or by name. If it or `d` has a NaN or an infinity, or is
        wild, the node only combines. `bookmark` is saved with the state, to mark a place in the
        input. Raises RunError, and keeps the last w, if the estimate diverges or the rule fails.
        """
        with self._lock:
            self._require_open()
            regressor, d = self._sample(x, d)
        self._await_neighbours()
        with self._lock:
            self._require_open()
            assert self._learning is not None
            model, estimator = self._learning
            now_s = time.monotonic()
            try:
                step = estimator.step(regressor, d, self._links.news(now_s))
            except RunError as error:
                raise self._named(error) from error.__cause__
            learnt = estimator.learnt
            sent = self._links.offer(self.i, step.psi, learnt.experience)
            self._health.note(self.i, model, regressor, d, step)
            self._health.name_dissenters(estimator.dissenters, estimator.shunned)
            self._prediction, self._error = step.prediction, step.error
            self._progress = Progress(self.i + 1, learnt, bookmark)
            if self._file:
                self._file.save_if_due(model, self._progress)
            w = self.w
            if self._recorder:
                row, combined = np.append(regressor, d), estimator.combined()
                self._recorder.sample(self.i - 1, now_s, row, step.error, w, sent, combined)
            return w

    def count_unreadable(self) -> None:
        """Count, among the skipped rows, a line of input that made no sample."""
        with self._lock:
            self._health.tally.skipped += 1

    def close(self) -> None:
        """Save the state and close the sockets."""
        if self._closed.is_set():
            return
        self._closed.set()
        self._thread.join()
        with self._lock, self._opened:
            if self._file and self._learning:
                self._file.save(self._learning[0], self._progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _require_open(self) -> None:
        if self._closed.is_set():
            raise RunError(f"node {self._options.name!r} is closed")

    def _named(self, error: RunError) -> RunError:
        return type(error)(f"node {self._options.name!r}, sample {self.i}: {error}")

    def _begin(self, features: Sequence[str]) -> None:
        options = self._options
        names = [name_key(name) for name in (*features, options.target) if name]
        if not features or len(set(names)) < len(names):
            raise InputError(
                f"the features are {list(features)}: "
                "give at least one, each once, and not the target"
            )
        model = Regression(
            target=options.target,
            features=tuple(features),
            intercept=options.intercept,
            scaling=fingerprint(options.scaling),
        )
        units = units_of(model, options.scaling)
        try:
            start = self._file.resume(model) if self._file else Progress.none(model.dimension)
            estimator = Estimator(
                self._recipe, start.learnt, start.i, len(self._links.neighbours), units
            )
            learnt, psi = estimator.learnt, estimator.opening_psi()
        except RunError as error:
            raise self._named(error) from error.__cause__
        self._links.begin(Ours(model, self._recipe, learnt.memory["w"].size))
        self._progress = start._replace(learnt=learnt)
        if self._file:
            self._file.save_first(model, self._progress)
        self._learning, self._units = (model, estimator), units
        if self._recorder:
            self._recorder.begin(model, units, self._links.incarnation)
        if psi is not None:
            self._links.publish(psi, learnt.experience)

    def _sample(self, x: ArrayLike | Mapping[str, float], d: float) -> tuple[Floats, float]:
        features = self.features
        try:
            if isinstance(x, Mapping):
                features = features or tuple(map(str, x))
                x = [x[name] for name in features]
            values, d = _real(x).ravel(), d if type(d) is float else _real(d).item()
        except KeyError as error:
            raise InputError(f"x has no feature {error}") from error
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"x should hold real numbers, and d be one: {error}") from error
        if self._learning is None:
            self._begin(features or [f"x{place}" for place in range(len(values))])
        elif features and len(values) != len(features):
            raise InputError(f"x has {len(values)} values for the features {list(features)}")
        return np.concatenate([[1.0], values]) if self._options.intercept else values, d

    def _serve_metrics(self, address: str) -> Callable[[], None]:
        """Returns what stops the server. A node without one does not load the HTTP library."""
        from difflms_node.field.metrics_server import MetricsServer

        server = MetricsServer(address, lambda: exposition(self.metrics()))
        server.start()
        self._metrics_url = server.url
        return server.close

    def _await_neighbours(self) -> None:
        """A file is read in a moment, which might be over before the links are up."""
        awaited, self._awaited = self._awaited, []
        for neighbour in awaited:
            while not neighbour.heard and time.monotonic() < self._patience_ends_s:
                time.sleep(TEND_S / 5)
            if not neighbour.heard:
                log.info("going on without %s, which is not heard yet", neighbour.endpoint)

    def _tend(self) -> None:
        descriptors: list[int] = []
        while not self._closed.wait(0 if descriptors else TEND_S):
            if descriptors:
                select.select(descriptors, [], [], TEND_S)
            with self._lock:
                self._links.tend()
                if self._recorder:
                    self._recorder.tend()
                    # A record tells a link's delay from the wait for a sample, so each ψ is
                    # taken in as it comes.
                    descriptors = self._links.descriptors()
                if self._file and self._learning:
                    self._file.save_if_due(self._learning[0], self._progress)


def _real(numbers: ArrayLike) -> Floats:
    """NumPy would drop an imaginary part, or a mask, with no more than a warning."""
    array = np.asarray(numbers)
    if array.dtype.kind == "c" or (array.dtype == object and any(map(np.iscomplexobj, array.flat))):
        raise TypeError("complex signals are not supported")
    values = array.astype(np.float64)
    if isinstance(numbers, np.ndarray) and type(numbers) is not np.ndarray:
        values[np.ma.getmaskarray(numbers)] = math.nan
    return values
