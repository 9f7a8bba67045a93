"""Amounts that carry their unit, such as "35ms"."""

import re
from dataclasses import dataclass
from fractions import Fraction

from difflms_node.errors import InputError

_QUANTITY = re.compile(r"((?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?)\s*(\S+)")


@dataclass(frozen=True)
class Quantity:
    name: str
    example: str
    units: dict[str, int | Fraction]

    def parse(self, text: object) -> Fraction:
        """The amount in the base unit, exactly: 0.3 s must be three whole periods of 0.1 s."""
        match = _QUANTITY.fullmatch(text.strip()) if isinstance(text, str) else None
        if match is None or (unit := re.sub("[µμ]", "u", match[2])) not in self.units:
            raise InputError(
                f'{text!r:.60} is not a {self.name}; write one such as "{self.example}", '
                f"not negative, in {', '.join(self.units)}"
            )
        return Fraction(match[1]) * self.units[unit]


TIME_NS = Quantity(
    "time",
    "35ms",
    {
        "ns": 1,
        "us": 10**3,
        "ms": 10**6,
        "s": 10**9,
        "min": 60 * 10**9,
        "h": 3600 * 10**9,
        "d": 86_400 * 10**9,
    },
)
