"""Small pieces of the sentences that results are described in."""

import re
from collections.abc import Sequence
from itertools import takewhile

_MOST_LISTED = 6
_LONG_NAME = 18


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def sentence(words: str) -> str:
    return f"{words[:1].upper()}{words[1:].rstrip('.')}."


def listed(names: Sequence[str]) -> str:
    """As "a, b and c". A long list ends with how many more there are."""
    if len(names) > _MOST_LISTED:
        shown = _MOST_LISTED - 1
        names = [*names[:shown], f"{len(names) - shown:,} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def percent(share: float) -> str:
    """Never rounded up to 100%, which would say that nothing is missing."""
    return f"{share if share == 1 else min(share, 0.999):.1%}"


def short_names(names: list[str]) -> list[str]:
    """Long names, such as those of files, less the words at either end that all of them share."""
    if max(map(len, names)) <= _LONG_NAME:
        return names
    words = [re.split(r"([-_. ]+)", name) for name in names]
    head, tail = _shared(words), _shared([each[::-1] for each in words])
    short = ["".join(each[head : len(each) - tail]) for each in words]
    return short if all(short) else names


def _shared(words: list[list[str]]) -> int:
    """How many words all the lists start with."""
    places = zip(*words, strict=False)
    return len(list(takewhile(lambda place: len(set(place)) == 1, places)))
