"""What a record holds of one life of a node. docs/records.md has the format."""

import math
import random
from array import array
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field, FiniteFloat, PositiveInt

from difflms_node.algorithms.rules import Combiner, Order
from difflms_node.field.regression import Regression
from difflms_node.field.units import fingerprint, units_of
from difflms_node.values import Floats

_KEPT_USES = 4000


class Clock(BaseModel):
    host: str | None
    steady: FiniteFloat
    unix: FiniteFloat


class Heading(BaseModel):
    name: str = Field(min_length=1)
    life: int
    clock: Clock
    target: str | None
    features: tuple[str, ...] = Field(min_length=1)
    intercept: bool
    scaling: dict[str, tuple[FiniteFloat, Annotated[FiniteFloat, Field(gt=0)]]]
    rule: str
    code: str
    parameters: dict[str, Any]
    step_size: FiniteFloat | None
    order: Order
    combiner: Combiner
    smoothing: FiniteFloat
    neighbours: list[str]
    weights: list[FiniteFloat] | None
    send_every: PositiveInt
    stale_after: int | None


class Hearing:
    """What a life had from one neighbour. A *use* is a ψ of it that took part in a combination."""

    def __init__(self, address: str) -> None:
        name, given, _ = address.partition("=")
        self.name = name if given and "://" not in name and name[:1] != "/" else None
        self.address = address
        self.received = self.missed = self.uses = 0
        self.last_s = -math.inf
        self.most_uses = 0
        """Of a single ψ."""
        self._run, self._stamp = 0, (0.0, -1.0)
        self._kept, self._random = array("d"), random.Random(0)

    def add(self, t: float, use: "array[float]") -> None:
        """Keeps a random sample, since every nth use could fall in step with `send_every`."""
        self.uses, self.last_s, stamp = self.uses + 1, t, (use[0], use[1])
        self._run, self._stamp = self._run + 1 if stamp == self._stamp else 1, stamp
        self.most_uses = max(self.most_uses, self._run)
        if self.uses <= _KEPT_USES:
            self._kept.extend((t, *use))
        elif (place := int(self._random.random() * self.uses)) < _KEPT_USES:
            self._kept[5 * place : 5 * place + 5] = array("d", (t, *use))

    def kept(self) -> Floats:
        """[use, (t, sender's life, stamp, age, waited)]"""
        return np.array(self._kept).reshape(-1, 5)


class Life:
    """Its times are seconds on its own clock."""

    def __init__(self, heading: Heading) -> None:
        self.heading, self.name = heading, heading.name
        self.model = Regression(
            target=heading.target,
            features=heading.features,
            intercept=heading.intercept,
            scaling=fingerprint(heading.scaling),
        )
        self.units = units_of(self.model, heading.scaling)
        self.hearings = [Hearing(address) for address in dict.fromkeys(heading.neighbours)]
        if heading.weights is not None and len(heading.weights) != len(self.hearings):
            raise ValueError("the weights are not those of the neighbours")
        self.t, self.errors = array("d"), array("d")
        self.rows = self.unrecorded = 0
        self._i: int | None = None
        self.products: Floats | float = 0.0
        """The sum of x xᵀ over `rows`, in the rule's units."""
        self._w, self._sent, self._size = array("d"), array("d"), self.model.dimension

    def add(self, line: dict[str, Any]) -> None:
        """A damaged line raises, and changes nothing."""
        if "w" in line:
            self._add_sample(line)
        elif "links" in line:
            for hearing, (name, *counts) in list(zip(self.hearings, line["links"], strict=True)):
                received, missed = array("Q", counts)
                hearing.name = name if name and isinstance(name, str) else hearing.name
                hearing.received, hearing.missed = received, missed
        else:
            power, (rows,) = np.array(line["power"], float), array("Q", [line["rows"]])
            power = np.diag(power) if power.ndim == 1 else power
            if power.shape != (self._size, self._size) or not np.isfinite(power).all():
                raise ValueError("these are not the moments of the features")
            self.products, self.rows = self.products + rows * power, self.rows + rows

    def _add_sample(self, line: dict[str, Any]) -> None:
        t, error, sent = line["t"], line["error"], line["sent"]
        t, error, sent = array("d", [t, *(math.nan if v is None else v for v in (error, sent))])
        w, heard = array("d", line["w"]), zip(self.hearings, line["heard"], strict=True)
        uses = [(hearing, array("d", use)) for hearing, use in heard if use is not None]
        whole = all(len(use) == 4 and math.isfinite(sum(use)) for _, use in uses)
        if not (whole and len(w) == self._size and math.isfinite(t)):
            raise ValueError("this is no sample of this life")
        (i,) = array("Q", [line["i"]])
        self.unrecorded += 0 if self._i is None else max(i - self._i - 1, 0)
        self._i = i
        self.t.append(t)
        self.errors.append(error)
        self._sent.append(sent)
        self._w.extend(w)
        for hearing, use in uses:
            hearing.add(t, use)

    def estimates(self, times: Floats) -> Floats:
        """[time, coefficient]: w as it stood at each of `times`, in the data's own units."""
        samples = np.searchsorted(np.array(self.t), times, "right") - 1
        w: Floats = np.frombuffer(self._w).reshape(-1, self._size)[samples.clip(0)]
        return w

    def in_rule_units(self, raw: Floats) -> Floats:
        """Undoes `units.raw_w`, which is affine, for each row of `raw`."""
        if not self.heading.scaling:
            return raw
        origin = self.units.raw_w(np.zeros(self._size))
        basis = np.array([self.units.raw_w(unit) - origin for unit in np.eye(self._size)])
        return np.asarray((raw - origin) @ np.linalg.inv(basis))

    def departures(self, stamps: Floats) -> Floats:
        """When each ψ was made, or NaN if the record does not have its sample."""
        sent = np.array(self._sent)
        order = np.argsort(sent)
        samples = order[np.searchsorted(sent[order], stamps).clip(max=len(sent) - 1)]
        return np.where(sent[samples] == stamps, np.array(self.t)[samples], np.nan)
