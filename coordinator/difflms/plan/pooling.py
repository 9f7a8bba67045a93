"""From each node's sums to the scaling that all of them use, and the pooled least-squares fit."""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np

from difflms.plan import Plan, PooledFit
from difflms.plan.timing import aligned
from difflms_node.errors import InputError
from difflms_node.sources import files
from difflms_node.sources.spec import FileSource, Scaling, Survey
from difflms_node.tables.mixture import Mixture
from difflms_node.tables.wording import listed
from difflms_node.values import Floats

COLLINEAR = 1e-8
"""Features are collinear where their correlation matrix has an eigenvalue below this."""


def surveyed(plan: Plan) -> Plan:
    """`plan`, ready to run: its data files, if it has any, are read here unless they have been."""
    if plan.synthetic or plan.fit is not None:
        return plan
    return attach(plan, [files.survey(source) for source in file_sources(plan)])


def attach(plan: Plan, surveys: Sequence[Survey]) -> Plan:
    """`plan` with what follows from its nodes' surveys, which are in the order of its nodes."""
    sources, surveys, warnings = aligned(file_sources(plan), surveys)
    first = sources[0]
    pooled = pool(list(compress(surveys, plan.counted)))
    if not pooled.usable:
        paths = _files(list(compress(sources, plan.counted)))
        raise InputError(
            f"{paths}: none of the {pooled.rows:,} {_rows(first)} has a number in every one of "
            f"{_quoted([*first.features, first.target])}. Leave the emptiest out of data.features"
            + ", or see that each lag is a multiple of the rows' spacing"
            * bool(first.lags)
        )
    scaling = choose_scaling(pooled, intercept=first.intercept, standardize=plan.standardize)
    w = least_squares(pooled, scaling, intercept=first.intercept)
    sources = [
        source.model_copy(update={"scaling": scaling, "reader_revision": survey.reader_revision})
        for source, survey in zip(sources, surveys, strict=True)
    ]
    nodes = tuple(
        node.model_copy(update={"source": source})
        for node, source in zip(plan.nodes, sources, strict=True)
    )
    warnings += [*_column_warnings(first, pooled), *_node_warnings(sources, surveys)]
    warnings += _file_warnings(sources, surveys) + _label_warnings(plan, first, pooled)
    warnings += [
        f"{source.path}: {survey.damaged:,} damaged line{'s' * (survey.damaged > 1)} passed over, "
        f"the first being line {survey.first_damaged}"
        for source, survey in zip(sources, surveys, strict=True)
        if survey.damaged
    ]
    iterations = plan.iterations or max(survey.rows for survey in surveys)
    warnings += [
        f"the {event.action} at iteration {event.at} never happens: the data end at {iterations}"
        for event in plan.events
        if event.at >= iterations
    ]
    return plan.model_copy(
        update={
            "nodes": nodes,
            "fit": PooledFit(surveys=tuple(surveys), scaling=scaling, w=tuple(w.tolist())),
            "iterations": iterations,
            "warnings": (*plan.warnings, *warnings),
        }
    )


def file_sources(plan: Plan) -> list[FileSource]:
    return [node.source for node in plan.nodes if node.source.kind == "file"]


def pool(surveys: Sequence[Survey]) -> Survey:
    return files.merge(list(surveys), len(surveys[0].mean))


def counted_rows(plan: Plan) -> Survey:
    """The survey that the scaling and the pooled fit come from."""
    assert plan.fit is not None
    return pool(list(compress(plan.fit.surveys, plan.counted)))


def choose_scaling(pooled: Survey, *, intercept: bool, standardize: bool) -> Scaling:
    """With no intercept nothing is centred, for centring would bring one in by the back door."""
    mean = np.array(pooled.mean)
    if not standardize:
        return Scaling(centre=(0.0,) * len(mean), scale=(1.0,) * len(mean))
    spread = np.sqrt(np.diag(pooled.scatter) / pooled.usable)
    if not intercept:
        # The root mean square: a large mean over a small deviation would make LMS unstable.
        mean, spread = np.zeros_like(mean), np.hypot(mean, spread)
    return Scaling(centre=mean.tolist(), scale=np.where(spread > 0, spread, 1.0).tolist())


def least_squares(pooled: Survey, scaling: Scaling, *, intercept: bool) -> Floats:
    """The best w in the scaled units. Where many are equally good, the one that LMS goes to."""
    mean = (np.array(pooled.mean) - scaling.centre) / scaling.scale
    moments = np.array(pooled.scatter) / pooled.usable / np.outer(scaling.scale, scaling.scale)
    if not intercept:
        moments += np.outer(mean, mean)
    size, values, vectors = _spectrum(moments[:-1, :-1])
    kept = values > COLLINEAR
    basis = vectors[:, kept] / size[:, None]
    w: Floats = basis @ (basis.T @ moments[:-1, -1] / values[kept])
    idle = vectors[:, ~kept] / size[:, None]
    if intercept:
        w = np.insert(w, 0, mean[-1] - mean[:-1] @ w)
        idle = np.vstack([-mean[:-1] @ idle, idle])
    # From w = 0, LMS never moves in a direction that no regressor has.
    idle = np.linalg.qr(idle).Q
    return w - idle @ (idle.T @ w)


def collinear(moments: Floats) -> list[int]:
    """The columns that take part in a linear dependence, other than those that are all zero."""
    _, values, vectors = _spectrum(moments)
    involved = np.linalg.norm(vectors[:, values <= COLLINEAR], axis=1) > 1e-3
    return [int(column) for column in np.flatnonzero(involved & (np.diag(moments) > 0))]


def _spectrum(moments: Floats) -> tuple[Floats, Floats, Floats]:
    """Each column's size, and the eigenvalues and vectors of `moments` with sizes divided out."""
    size = np.sqrt(np.diag(moments))
    size = np.where(size > 0, size, 1.0)
    values, vectors = np.linalg.eigh(moments / np.outer(size, size))
    return size, values, vectors


def _column_warnings(source: FileSource, pooled: Survey) -> list[str]:
    moments, mean = np.array(pooled.scatter) / pooled.usable, np.array(pooled.mean)
    warnings = []
    if moments[-1, -1] == 0:
        warnings.append(f"the target {source.target!r} is constant ({mean[-1]:g})")
    if not source.intercept:
        moments += np.outer(mean, mean)
    for column, name in enumerate(source.features):
        if moments[column, column] == 0:
            warnings.append(
                f"the column {name!r} is constant ({mean[column]:g}), so its coefficient means "
                "nothing: leave it out of data.features"
            )
    if dependent := collinear(moments[:-1, :-1]):
        warnings.append(
            f"the columns {_quoted([source.features[column] for column in dependent])} are "
            "collinear, so their coefficients cannot be told apart: leave one out of data.features"
        )
    return warnings


def _label_warnings(plan: Plan, source: FileSource, pooled: Survey) -> list[str]:
    """On a target of 0 and 1, a rule that is not known for least squares may be a classifier."""
    mean, variance = pooled.mean[-1], pooled.scatter[-1][-1] / pooled.usable
    # Then Σ d² = Σ d. No other whole numbers have that, and fractions only by a rare accident.
    labels = variance > 0 and math.isclose(variance, mean * (1 - mean), rel_tol=1e-9)
    rule = plan.description
    squares = rule.plain_lms or rule.normalised_lms or rule.sends_sums_of_products
    # Only a quadratic loss has a step that is affine in w.
    if not labels or squares or not (rule.untraced or rule.not_affine):
        return []
    fixes = ["data.standardize = false, so that it sees the 0 and 1"] * plan.standardize
    fixes += ["data.reference to the w that it should reach"] * (plan.origin == "pooled")
    assuming = f"{'standardising, ' * plan.standardize}R², the RMSE and the pooled fit"
    advice = f"set {', and '.join(fixes)}" if fixes else "do not judge it by them"
    return [
        f"the target {source.target!r} is only ever 0 or 1, and {assuming} assume least squares. "
        f"If {plan.rule_label} has another loss, such as the logistic, {advice}"
    ]


def _node_warnings(sources: Sequence[FileSource], surveys: Sequence[Survey]) -> list[str]:
    return [
        f"node {source.node!r} has no usable row among its {_own_rows(survey):,} in {source.path}, "
        "so it only combines its neighbours' estimates"
        + ". A lag has a value only where there was a row so many steps before"
        * bool(source.lags)
        for source, survey in zip(sources, surveys, strict=True)
        if not survey.usable
    ]


def _file_warnings(sources: Sequence[FileSource], surveys: Sequence[Survey]) -> list[str]:
    """What was merged or passed over, with one warning for all the files that are alike in it."""
    mixed: dict[str, list[tuple[FileSource, Mixture]]] = {}
    late: dict[tuple[str, ...], list[FileSource]] = {}
    for source, survey in zip(sources, surveys, strict=True):
        if survey.mixture:
            mixed.setdefault(survey.mixture.column, []).append((source, survey.mixture))
        if survey.late_keys:
            late.setdefault(survey.late_keys, []).append(source)
    warnings = []
    for column, ((source, mixture), *others) in mixed.items():
        more = f", as do {len(others)} more" if others else ""
        fix = f'To give each its own node, set data.node_column = "{column}"'
        if source.node_column or others:
            fix = "To keep them apart, give each a file or a name of its own"
        warnings.append(
            f"{source.path}: {mixture}, and node {source.node!r} takes them as one{more}. {fix}"
        )
    return warnings + [
        f"{_files(alike)}: later lines also have {listed(keys)}, which no node uses"
        for keys, alike in late.items()
    ]


def _own_rows(survey: Survey) -> int:
    return survey.timing.placed if survey.timing else survey.rows


def _rows(source: FileSource) -> str:
    return "steps of time" if source.time else "rows"


def _files(sources: Sequence[FileSource]) -> str:
    others = len({source.path for source in sources}) - 1
    return sources[0].path + (f" and {others} more" if others else "")


def _quoted(names: Sequence[str]) -> str:
    return ", ".join(map(repr, names))


def scaling_by_column(plan: Plan) -> dict[str, tuple[float, float]]:
    """The centres and scales of a surveyed plan that standardises, as a field node takes them."""
    source = plan.nodes[0].source
    if plan.fit is None or source.kind != "file" or not plan.standardize:
        return {}
    pairs = zip(plan.fit.scaling.centre, plan.fit.scaling.scale, strict=True)
    return dict(zip((*source.features, source.target), pairs, strict=True))
