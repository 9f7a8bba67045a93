"""Times, speeds and rates, which always carry their unit."""

import functools
from fractions import Fraction

from difflms_node.quantities import TIME_NS, Quantity

LENGTH_M = Quantity("length", "500km", {"m": 1, "km": 1000})
SPEED_MPS = Quantity("speed", "1500m/s", {"m/s": 1, "km/s": 1000, "km/h": Fraction(1000, 3600)})
FREQUENCY_HZ = Quantity("bandwidth", "125kHz", {"Hz": 1, "kHz": 10**3, "MHz": 10**6})
RATE_BPS = Quantity(
    "rate",
    "9600bit/s",
    {
        prefix + unit: multiple * bits
        for unit, bits in (("bit/s", 1), ("bps", 1), ("B/s", 8))
        for prefix, multiple in (("", 1), ("k", 10**3), ("M", 10**6), ("G", 10**9))
    },
)


@functools.lru_cache(maxsize=256)
def nanoseconds(text: str) -> int:
    return round(TIME_NS.parse(text))


def time_in_words(seconds: float) -> str:
    for unit, length, most in (("ms", 1e-3, 1), ("s", 1, 120), ("minutes", 60, 7200)):
        if seconds < most:
            return f"{float(f'{seconds / length:.3g}'):g} {unit}"
    return f"{seconds / 3600:,.1f} hours"


def metres(length: float | str) -> float:
    """A bare number is in the positions' own unit, which is taken to be the metre."""
    return float(LENGTH_M.parse(length)) if isinstance(length, str) else length
