"""The text of a scenario that is like a fleet."""

import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

import numpy as np
import tomli_w

from difflms.fleet.findings import findings
from difflms.fleet.fleet import Fleet, Node
from difflms.fleet.links import Link, sender_of
from difflms.scenario.from_data.draft import Draft
from difflms.scenario.units import time_in_words
from difflms_node.errors import InputError
from difflms_node.tables.wording import listed
from difflms_node.values import Floats

_ITERATIONS = 200, 20_000
_SHARED = ("rule", "parameters", "order", "combiner", "smoothing", "send_every", "stale_after")
_UNLIKE_RATES = 1.1
_MATERIAL_JITTER = 0.25
"""In periods. Less seldom changes an age."""
_WORST_CONDITION = 1e12
_MEDIAN_VOTES, _STANDS_S = 50, 10
"""How long a field node keeps a ψ: under the median, and where its rule may be silent."""


def draft(fleet: Fleet) -> Draft:
    if math.isnan(fleet.period_s):
        raise InputError("no node has recorded two samples, so the period cannot be measured")
    warnings = [finding.text for finding in findings(fleet) if finding.caveat]
    periods = {name: node.period_s for name, node in fleet.nodes.items() if node.period_s > 0}
    if max(periods.values()) > _UNLIKE_RATES * min(periods.values()):
        fast, *_, slow = sorted(periods, key=periods.__getitem__)
        warnings.append(
            f"{fast!r} samples every {time_in_words(periods[fast])} and {slow!r} every "
            f"{time_in_words(periods[slow])}. A scenario has one period, so it takes the median"
        )
    links = [link for link in fleet.links if link.uses]
    assumed = [
        link._replace(sender=link.receiver, receiver=link.sender)
        for link in links
        if link.sender in fleet.unrecorded
    ]
    if assumed:
        warnings.append(
            f"There is no record of {listed(fleet.unrecorded)}. Each is assumed to hear those who "
            "hear it, over links that are alike both ways, and to be like the others"
        )
    samples = max(node.samples for node in fleet.nodes.values())
    algorithm = _algorithm(fleet, warnings)
    tables = [
        _setting("period", _time(max(fleet.period_s, 1e-6)), "measured"),
        "in_step = false  # each node samples at a moment of its own, and a ψ waits for that",
        f"iterations = {np.clip(samples, *_ITERATIONS)}  # the longest record has {samples:,}",
        "\n[algorithm]",
        *(_setting(key, value) for key, value in algorithm.items()),
        _setting("weights", _weights(fleet, links + assumed)),
        *_data(fleet, algorithm.get("step_size"), warnings),
        "\n# A latency is the median time in transit, without the wait for the receiver's sample.",
        *(_link(link, fleet.period_s, link in assumed) for link in links + assumed),
    ]
    count = len(fleet.names)
    size = f"{count} node{'s' * (count > 1)} and {len(links + assumed)} one-way links"
    size += f", with a sample every {time_in_words(fleet.period_s)}"
    lines = [f"# From a fleet's records: {size}.", *map(_comment, warnings), "", *tables]
    return Draft("\n".join(lines) + "\n", [size], warnings)


def _algorithm(fleet: Fleet, warnings: list[str]) -> dict[str, Any]:
    """The settings that most nodes have, taken together so that they suit each other."""
    settings = {
        name: node.heading.model_dump(include={*_SHARED}) for name, node in fleet.nodes.items()
    }
    for name, node in fleet.nodes.items():
        if node.heading.code:  # A user's file lies in another place on each host.
            settings[name]["rule"] = PurePath(node.heading.rule).name
    chosen = max(settings.values(), key=list(settings.values()).count)
    for key in _SHARED:
        if others := [name for name, own in settings.items() if own[key] != chosen[key]]:
            warnings.append(
                f"A scenario has one `{key}`, here {chosen[key]!r}, but {listed(others)} differed"
            )
    alike = [fleet.nodes[name] for name, own in settings.items() if own == chosen]
    if code := alike[0].heading.code:
        warnings.append(
            f"The rule {chosen['rule']!r} is your own, and the scenario runs its code. Put its "
            f"file, whose SHA-256 begins {code!r}, beside the scenario"
        )
    held = chosen["stale_after"]
    if held is None:
        held = max(_MEDIAN_VOTES, 10 * chosen["send_every"]) * (chosen["combiner"] == "median")
    # Any ψ may bridge one more sample. Only that of a rule which may be silent lasts longer.
    if any(each.most_uses > held + 2 for node in alike for each in node.last.hearings):
        held = math.ceil(_STANDS_S / fleet.period_s)
    steps = [step for node in alike if (step := node.heading.step_size)]
    chosen = chosen | {"stale_after": held, "step_size": max(steps, key=steps.count, default=None)}
    return {key: chosen[key] for key in (*_SHARED, "step_size") if chosen[key] not in ({}, None)}


def _weights(fleet: Fleet, links: list[Link]) -> Any:
    """A[l][k] weighs node l's ψ at node k. As in the field, those who are heard share it all."""
    if not any(node.heading.weights for node in fleet.nodes.values()):
        return "uniform"
    index = {name: k for k, name in enumerate(fleet.names)}
    linked = np.eye(len(index))
    for link in links:
        linked[index[link.sender], index[link.receiver]] = 1
    a = linked.copy()
    for name, node in fleet.nodes.items():
        if weights := node.heading.weights:
            a[:, index[name]] = 0
            a[index[name], index[name]] = max(1 - sum(weights), 0)
            for hearing, weight in zip(node.last.hearings, weights, strict=True):
                if (sender := sender_of(hearing, fleet.lives)) in index:
                    a[index[sender], index[name]] += weight
    a *= linked
    a += np.diag(a.sum(axis=0) == 0)
    return _rounded(a / a.sum(axis=0), 8)


def _data(fleet: Fleet, step_size: float | None, warnings: list[str]) -> list[str]:
    typical, model = fleet.typical, fleet.typical.model
    w_star = typical.in_rule_units(fleet.final_estimates()).mean(axis=0)
    alike = {name: node for name, node in fleet.nodes.items() if node.last in fleet.orders}
    scale = typical.units.raw_prediction(1.0) - typical.units.raw_prediction(0.0)
    noises = {name: (n.late_error / scale) ** 2 for name, n in alike.items() if n.late_error >= 0}
    powers = {name: r for name, node in alike.items() if (r := _power(fleet, node)) is not None}
    if not noises:
        raise InputError("no node has learnt from a row, so there are no data to imitate")
    usual_power = np.mean(list(powers.values()), axis=0) if powers else np.eye(model.dimension)
    if bare := [name for name in fleet.nodes if name not in powers]:
        warnings.append(
            f"The features' moments, which come after 200 rows, are not known for {listed(bare)}. "
            f"They are assumed to be {'the mean of the others' if powers else 'of unit variance'}"
        )
    lines = [
        "\n[data]  # synthetic, in the units that the rule learns in",
        _comment(f"The nodes' mean final estimate, for {listed(model.coefficients, 24)}."),
        _setting("w_star", _rounded(w_star, 6)),
        "# For real rows, remove w_star and each node's covariance and noise_variance, and give:",
        '# files = "data/*.csv"  # one for each node, named after it',
        _comment(_setting("target", model.target or "d")),
        _comment(_setting("features", model.features)),
        _comment(_setting("intercept", model.intercept)),
        _comment(_setting("standardize", bool(typical.heading.scaling))),
        "\n# A covariance is the node's mean x xᵀ, and its noise its late mean square error.",
    ]
    for name in fleet.names:
        own = fleet.nodes[name].heading.step_size if name in fleet.nodes else None
        lines += [
            "[[node]]" + "  # assumed, for it has no record" * (name not in fleet.nodes),
            _setting("name", name),
            *([] if own in (None, step_size) or not step_size else [_setting("step_size", own)]),
            _setting("noise_variance", _rounded(noises.get(name, np.median([*noises.values()])))),
            _setting("covariance", _definite(powers.get(name, usual_power))),
            "",
        ]
    return lines[:-1]


def _power(fleet: Fleet, node: Node) -> Floats | None:
    lives = [life for life in node.lives if life.rows and life in fleet.orders]
    sums = [np.asarray(n.products)[np.ix_(fleet.orders[n], fleet.orders[n])] for n in lives]
    return np.sum(sums, axis=0) / sum(life.rows for life in lives) if lives else None


def _definite(power: Floats) -> Any:
    """With as many digits as keep it so. A feature that is stuck would make it singular."""
    power = (power + power.T) / 2
    least, most = np.linalg.eigvalsh(power)[[0, -1]]
    floor = max(least, (most or 1.0) / _WORST_CONDITION)
    digits = 4 + int(math.log10(max(most / floor, 1)))
    return _rounded(power + (floor - least) * np.eye(len(power)), digits)


def _link(link: Link, period_s: float, assumed: bool) -> str:
    source = "by pacing's estimate" if link.doubt_s is None else ""
    lines = [
        "[[link]]" + "  # assumed, as the opposite direction" * assumed,
        _setting("from", link.sender),
        _setting("to", link.receiver),
        "one_way = true",
        _setting("latency", _time(link.delay_s), source),
    ]
    if link.jitter_s >= _MATERIAL_JITTER * period_s:
        lines.append(_setting("jitter", _time(link.jitter_s)))
    if link.loss > 0:
        counted = f"{link.missed:,} of {link.missed + link.received:,}"
        lines.append(_setting("loss", _rounded(link.loss, 3), counted))
    return "\n".join(lines) + "\n"


def _time(seconds: float) -> str:
    return f"{np.format_float_positional(_rounded(round(seconds * 1e3, 3)), trim='-')}ms"


def _rounded(values: Any, digits: int = 4) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()


def _setting(key: str, value: Any, remark: str = "") -> str:
    return f"{key} = {_value(value)}" + f"  # {remark}" * bool(remark)


def _value(value: Any) -> str:
    """A matrix has a line for each row, and all else one line."""
    if isinstance(value, Mapping):
        pairs = (f"{_value(key)} = {_value(v)}" for key, v in value.items() if v is not None)
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        if value and isinstance(value[0], list):
            return "[\n" + "".join(f"  {_value(row)},\n" for row in value) + "]"
        return f"[{', '.join(map(_value, value))}]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").removesuffix("\n")


def _comment(text: str) -> str:
    """No name may end it."""
    return "# " + "".join(c if c.isprintable() else "?" for c in text)
