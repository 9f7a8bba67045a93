"""All that the page of a fleet shows, as plain data."""

import warnings
from typing import Any

import numpy as np

from difflms.evaluation.wording import short_names
from difflms.fleet.findings import Finding, findings
from difflms.fleet.fleet import Fleet, Node
from difflms.report.positions import unplaced
from difflms.report.view import plain
from difflms.scenario.units import time_in_words
from difflms_node.values import Floats

_POINTS = 400
_SAMPLES_A_POINT = 5
_MOST_COEFFICIENTS = 24
_MOST_FINDINGS = 20


def fleet_view(fleet: Fleet, *, running: bool = False) -> dict[str, Any]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # A mean over no node is a gap in a curve.
        warnings.simplefilter("ignore", RuntimeWarning)
        view: dict[str, Any] = plain(_view(fleet) | {"running": running})
    return view


def _view(fleet: Fleet) -> dict[str, Any]:
    found, nodes = findings(fleet), list(fleet.nodes.values())
    points = np.clip(max(node.samples for node in nodes) // _SAMPLES_A_POINT, 1, _POINTS)
    edges = np.linspace(0, fleet.end_s or 1e-3, points + 1)
    times = (edges[:-1] + edges[1:]) / 2
    unit, unit_s = (
        ("h", 3600) if fleet.end_s > 7200 else ("min", 60) if fleet.end_s > 300 else ("s", 1)
    )
    x, raw = times / unit_s, fleet.estimates(times)
    distances = _distances(fleet.typical.in_rule_units(raw))
    disagreement = np.sqrt(np.nanmean(distances, axis=0))
    # The last quarter of the time in which there were two nodes to compare.
    shared = np.flatnonzero(np.isfinite(disagreement))
    late = distances[:, shared[3 * len(shared) // 4 :]]
    rows = {
        node.name: {
            "samples": node.samples,
            "lives": len(node.lives),
            "period_ms": 1e3 * node.period_s,
            "step_size": node.heading.step_size,
            "error": node.late_error,
            "measured_db": 20 * np.log10(node.late_error),
            "distance": np.sqrt(np.nanmean(own)),
            "errors": {"x": x, "y": _errors(fleet, node, edges)},
        }
        for node, own in zip(nodes, late, strict=True)
    }
    index = {name: k for k, name in enumerate(fleet.names)}
    links = [
        {
            "name": link.name,
            "sender": index.get(link.sender),
            "receiver": index[link.receiver],
            "mean_age": link.age_s / fleet.nodes[link.receiver].period_s,
            **{f"{key}_ms": 1e3 * getattr(link, f"{key}_s") for key in ("age", "delay", "jitter")},
            "doubt_ms": link.doubt_s and 1e3 * link.doubt_s,
            "timed_by": ("pacing" if link.doubt_s is None else "clocks") if link.uses else None,
            **{key: getattr(link, key) for key in ("received", "missed", "loss")},
            **_pointed_at([each for each in found if each.about is link]),
        }
        for link in fleet.links
    ]
    drawn = [link for link in links if link["sender"] is not None]
    places = unplaced(len(index), [(link["sender"], link["receiver"]) for link in drawn])
    troubles, more = sum(each.trouble for each in found), len(found) - _MOST_FINDINGS
    shown = found[:_MOST_FINDINGS] + [Finding(f"And {more:,} more", False)] * (more > 0)
    state = (
        f"{troubles} thing{'s' * (troubles > 1)} to look at" if troubles else "nothing stands out"
    )
    final, names = fleet.final_estimates(), fleet.typical.model.coefficients
    return {
        "label": "Fleet",
        "headline": f"{len(index)} node{'s' * (len(index) > 1)}, {state}",
        "tone": "bad" if troubles else "plain",
        "setting": _setting(fleet),
        "answers": [],
        "figures": _figures(fleet, float(np.sqrt(np.nanmean(late)))),
        "findings": [{"text": f"{each.text}.", "trouble": each.trouble} for each in shown],
        "axis_end": edges[-1] / unit_s,
        "axis_title": f"Time ({unit})",
        "disagreement": {"x": x, "y": disagreement},
        "units": "standardised units" if fleet.typical.heading.scaling else "the data's own units",
        "nodes": [
            {"name": name, "short": short, "x": place[0], "y": place[1], **rows.get(name, {})}
            | _pointed_at([each for each in found if each.about == name])
            for name, short, place in zip(index, short_names(fleet.names), places, strict=True)
        ],
        "links": links,
        "aim": "nodes",
        "coefficients": [
            {
                "name": name,
                "last": final[:, m].mean(),
                "wanted": [final[:, m].min(), final[:, m].max()],
                "path": {"x": x, "y": np.nanmean(w, axis=0)},
                "spread": {"x": x, "low": np.nanmin(w, axis=0), "high": np.nanmax(w, axis=0)},
                "truth": [],
            }
            for m, (name, w) in enumerate(
                zip(names[:_MOST_COEFFICIENTS], np.moveaxis(raw, 2, 0), strict=False)
            )
        ],
        "coefficients_note": "In the data's own units. The figures are the nodes' last estimates."
        + f" These are the first {_MOST_COEFFICIENTS} of {len(names)}."
        * (len(names) > _MOST_COEFFICIENTS),
    }


def _distances(w: Floats) -> Floats:
    """[node, time]: ‖w − the nodes' mean‖². A node that is alone has nobody to agree with."""
    squares = np.square(w - np.nanmean(w, axis=0)).sum(axis=2)
    return np.where(np.isfinite(squares).sum(axis=0) > 1, squares, np.nan)


def _errors(fleet: Fleet, node: Node, edges: Floats) -> Floats:
    """The RMS between each two edges."""
    t = np.concatenate([fleet.axis.of[life](life.t) for life in node.lives])
    errors = np.concatenate([life.errors for life in node.lives])
    t, errors = t[np.isfinite(errors)], errors[np.isfinite(errors)]
    bins, size = np.digitize(t, edges[1:-1]), len(edges) - 1
    return np.sqrt(np.bincount(bins, errors**2, size) / np.bincount(bins, minlength=size))


def _pointed_at(found: list[Finding]) -> dict[str, Any]:
    trouble = any(each.trouble for each in found)
    note = ", ".join(each.note for each in found) or None
    return {"note": note, "suspect": trouble, "trouble": trouble, "rank": -trouble - bool(found)}


def _setting(fleet: Fleet) -> list[str]:
    rules = sorted({node.heading.rule.rpartition("/")[2] for node in fleet.nodes.values()})
    model = fleet.typical.model
    features = f"{len(model.features)} feature{'s' * (len(model.features) > 1)}"
    period = [f"a sample every {time_in_words(fleet.period_s)}"] if fleet.period_s > 0 else []
    return [
        ", ".join(rules),
        f"{model.target or 'd'} from {features}",
        *period,
        f"{time_in_words(fleet.end_s)} recorded",
    ]


def _figures(fleet: Fleet, disagreement: float) -> list[dict[str, str]]:
    errors = [node.late_error for node in fleet.nodes.values() if node.last in fleet.orders]
    links = [link for link in fleet.links if link.uses]
    age_s = float(np.mean([link.age_s for link in links]))
    age = np.nanmean([link.age_s / fleet.nodes[link.receiver].period_s for link in links])
    missed, received = (sum(getattr(link, key) for link in links) for key in ("missed", "received"))
    error, loss = np.sqrt(np.nanmean(np.square(errors))), np.divide(missed, missed + received)
    figures = [
        ("RMS error", error, f"{error:.3g}", "over each node's last quarter"),
        (
            "Disagreement",
            disagreement,
            f"{disagreement:.3g}",
            "RMS distance from the mean estimate",
        ),
        ("Mean age", age, f"{age:.1f} samples", f"{time_in_words(age_s)}, over {len(links)} links"),
        ("Loss", loss, f"{loss:.1%}", f"{missed:,} of {missed + received:,} messages"),
    ]
    return [
        {"label": label, "value": value, "note": note}
        for label, number, value, note in figures
        if np.isfinite(number)
    ]
