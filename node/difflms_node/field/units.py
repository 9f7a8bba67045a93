"""From readings to the standardised units that a rule learns in, and back."""

import hashlib
from collections.abc import Mapping

import numpy as np

from difflms_node.errors import InputError
from difflms_node.field.regression import Regression
from difflms_node.tables.cells import name_key
from difflms_node.values import Floats

Scaling = Mapping[str, tuple[float, float]]
"""For each column, its centre and its scale."""


def fingerprint(scaling: Scaling) -> str:
    """By which nodes tell that they scale alike, as far as a mote's float32 can. Empty for none."""
    numbers = {name_key(name): np.array(pair, "f4").tolist() for name, pair in scaling.items()}
    return hashlib.sha256(repr(sorted(numbers.items())).encode()).hexdigest()[:8] * bool(scaling)


class Units:
    """A row is the regressor and then the target. These leave it as it is."""

    def scaled(self, row: Floats) -> Floats:
        return row

    def raw_w(self, w: Floats) -> Floats:
        return w

    def raw_prediction(self, prediction: float) -> float:
        return prediction


class Standardised(Units):
    def __init__(self, model: Regression, scaling: Scaling) -> None:
        if model.target is None:
            raise InputError("scaling goes by the columns' names, so name the target")
        given = {name_key(name): pair for name, pair in scaling.items()}
        columns = [*model.features, model.target]
        if given.keys() != set(map(name_key, columns)):
            raise InputError(
                f"the scaling is for {list(scaling)}, and the features and the target are "
                f"{columns}: give each of those a centre and a scale, and no other"
            )
        pairs = [(0.0, 1.0)] * model.intercept + [given[name_key(name)] for name in columns]
        self._centres, self._scales = np.array(pairs).T
        self._intercept = model.intercept
        if self._centres.any() and not model.intercept:
            raise InputError("a centre other than 0 shifts the model, so it needs --intercept")

    def scaled(self, row: Floats) -> Floats:
        # The guard may shrink a whole row, the intercept's one included.
        scaled: Floats = (row - self._centres * row[0] if self._intercept else row) / self._scales
        return scaled

    def raw_w(self, w: Floats) -> Floats:
        raw: Floats = w * (self._scales[-1] / self._scales[:-1])
        if self._intercept:
            raw[0] += self._centres[-1] - raw @ self._centres[:-1]
        return raw

    def raw_prediction(self, prediction: float) -> float:
        return float(prediction * self._scales[-1] + self._centres[-1])


def units_of(model: Regression, scaling: Scaling) -> Units:
    return Standardised(model, scaling) if scaling else Units()
