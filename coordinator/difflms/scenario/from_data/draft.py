"""The text of a new scenario."""

import glob
import os
import shlex
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import tomli_w

from difflms.plan import pooling
from difflms.scenario.from_data import columns
from difflms.scenario.from_data.scan import Scan, scan
from difflms.scenario.from_data.series import series_of
from difflms.scenario.from_data.step_size import safe_step_size
from difflms.scenario.paths import anchor, matches
from difflms_node.errors import InputError
from difflms_node.sources.spec import Survey
from difflms_node.tables.cells import split_markers
from difflms_node.tables.columns import DATE
from difflms_node.tables.wording import listed

SYNTHETIC = """\
# Ten nodes estimate three numbers from noisy samples, over links that are late.
seed = 0
iterations = 2000
trials = 32                 # independent experiments, averaged

[algorithm]
strategy = "delayed"        # or ideal, synchronous, noncooperative, centralised
step_size = 0.02
weights = "uniform"         # or metropolis, relative-degree, relative-variance

[network]
topology = "ring"           # or geometric, line, star, grid, complete, or a graph file
nodes = 10

[channel]
delay = 2                   # iterations; or a time, as in latency = "35ms"
# jitter = "5ms"
# loss = 0.05

[data]                      # d = x·w_star + noise
w_star = [0.5, -0.1, 0.3]
regressor_variance = { uniform = [0.8, 1.2] }
noise_variance = 0.2
"""

Rule: TypeAlias = Literal["lms", "rls"]

_SHUFFLE = "shuffle = true  # fits the whole record; false follows its drift, row by row"
_ROWS_OF_A_SERIES = 10
_TABLE_SUFFIXES = (".csv", ".tsv", ".jsonl", ".ndjson", ".txt", ".dat", ".log", ".xlsx", ".gz")


class Draft(NamedTuple):
    toml: str
    findings: list[str]
    """What the user should know without opening the file."""
    warnings: Sequence[str] = ()


def synthetic(rule: Rule) -> Draft:
    if rule == "lms":
        return Draft(SYNTHETIC, [])
    text = SYNTHETIC.replace("step_size = 0.02", 'rule = "rls"                # needs no step size')
    return Draft(
        text.replace('"uniform"         # or metropolis', '"metropolis"      # or uniform'), []
    )


def draft(
    patterns: Sequence[str],
    folder: Path,
    *,
    target: str | None,
    features: Sequence[str] | None = None,
    missing: Sequence[str] = (),
    node_column: str | None = None,
    rule: Rule = "lms",
    time: Mapping[str, Any] | None = None,
    lags: Mapping[str, list[int]] | None = None,
) -> Draft:
    """A scenario, to be saved in `folder`, for the files that `patterns` match."""
    folders = [Path(pattern) for pattern in patterns if Path(pattern).is_dir()]
    patterns = [each for pattern in patterns for each in _absolute(pattern)]
    paths = list(dict.fromkeys(path for pattern in patterns for path in matches(pattern)))
    everywhere, missing_in = split_markers(missing)
    data = scan(paths, target, features or (), everywhere, missing_in, node_column)
    data.sentinels = columns.find_sentinels(data)
    if features is not None and not features:
        data.left_out |= dict.fromkeys(data.features, "not among --features")
    elif not features:
        data.left_out |= {
            name: DATE for name in data.features if name in (time or {}).get("time", ())
        }
        data.damage(of_features=False)  # A target of words is damaged, and not just empty.
        columns.leave_out_sparse(data)
        columns.leave_out_redundant(data)
    damage = data.damage()
    if not data.features and (mixtures := data.files[0].mixtures):
        reasons = "".join(f". {line}" for line in _left_out(data))
        raise InputError(
            f"{paths[0]} has no column to predict from{reasons}. If {mixtures[0].column!r} says "
            f"what each row measures ({listed(mixtures[0].names)}), give each of those a column of "
            "its own. If it names the nodes, give it as --node-column"
        )
    as_they_stand = columns.pooled_survey(data)
    if not (data.features or lags) and as_they_stand.usable < _ROWS_OF_A_SERIES:
        reasons = "".join(f". {line}" for line in _left_out(data))
        raise InputError(
            f"{paths[0]} has no column to predict from{reasons}. Use --features. To forecast the "
            "target from its own past, there are too few rows"
        )
    if np.diag(as_they_stand.scatter)[-1] == 0:
        raise InputError(f"the target {data.names[-1]!r} is constant. Choose another")

    guesses = _add_markers(data, everywhere, missing_in, lags or ())
    keys: dict[str, Any] = {
        "files": [glob.escape(path) for path in paths],
        "target": data.names[-1],
    }
    keys |= {"features": data.features, "missing": everywhere, "missing_in": missing_in}
    keys |= {"node_column": node_column} if node_column else {}
    series = series_of(data, keys, time or {}, lags or {})
    lags, pooled = series.keys.get("lags", {}), columns.pooled_survey(series.rows)
    stamps = series.keys.get("time", [])
    left_out = _left_out(data, used=[*lags, *stamps])
    count = len(data.nodes)
    size = (
        f"{count} node{'s' * (count > 1)}, {pooled.usable:,} usable rows of {as_they_stand.rows:,}"
    )
    mixed = _mixed(data)
    files = [_relative(pattern, folder) for pattern in patterns]
    lines = [
        f"# {size}.",
        "",
        "[algorithm]",
        *_algorithm(rule, series.rows, pooled, lagged=bool(lags)),
        "",
        "[network]",
        'topology = "ring"  # or line, star, grid, complete, or a graph file',
        "",
        "[channel]",
        'delay = 1  # iterations; or a time, as in latency = "35ms"',
        "",
        "[data]",
        _setting("files", files[0] if len(files) == 1 else files),
        *([_setting("node_column", node_column)] if node_column else []),
        _setting("target", data.names[-1]),
        _setting("features", data.features),
        *(f"lags.{_setting(name, steps)}" for name, steps in lags.items()),
        *([_setting("time", stamps if stamps[1:] else stamps[0])] if stamps else []),
        *(_setting(key, value) for key, value in (time or {}).items() if key != "time"),
        *_comments(left_out + guesses + mixed + series.warnings),
        *([_setting("missing", everywhere)] if everywhere else []),
        *(f"missing_in.{_setting(name, words)}" for name, words in missing_in.items()),
        *([_SHUFFLE] if rule == "lms" and not lags else []),
    ]
    findings = [
        size,
        f"Features: {', '.join(map(repr, series.rows.features))}",
        *series.findings,
        *left_out,
        *guesses,
        *damage,
        *_forms(data),
        *_passed_over(folders, paths),
    ]
    if count == 1 and node_column is None and not mixed:
        findings.append("One file makes one node. If a column names the nodes, give --node-column")
    if rule == "lms":
        findings.append("This is LMS. --rule rls needs no step size, and ends at the pooled fit")
    return Draft("\n".join(lines) + "\n", findings, mixed + series.warnings)


def _add_markers(
    data: Scan, everywhere: list[str], missing_in: dict[str, list[str]], lagged: Iterable[str]
) -> list[str]:
    """Add the markers that were found to those that were given. Returns a sentence for each."""
    marked: dict[float, list[str]] = {}
    for name in dict.fromkeys([*data.features, *lagged, data.names[-1]]):
        for marker in data.sentinels.get(name, ()):
            marked.setdefault(marker, []).append(name)
    guesses = []
    for marker, names in sorted(marked.items()):
        word = f"{marker:.15g}"
        if columns.may_mark_all(data, marker):
            everywhere.append(word)
            guesses.append(
                f"{word} lies far from the other values, so it is taken to mean a missing one"
            )
            continue
        for name in names:
            missing_in.setdefault(name, []).append(word)
        guesses.append(
            f"{word} lies far from the other values of {', '.join(map(repr, names))}, "
            "so there it is taken to mean a missing one"
        )
    return guesses


def _algorithm(rule: Rule, data: Scan, pooled: Survey, *, lagged: bool) -> list[str]:
    if rule == "rls":
        return [
            'rule = "rls"  # needs no step size; its messages give away the rows to neighbours',
            'weights = "metropolis"  # so that every node counts alike, as in the pooled fit',
        ]
    scaling = pooling.choose_scaling(pooled, intercept=True, standardize=True)
    # Lags move together, and a forecast lies in their small differences.
    moments = np.array(pooled.scatter) / pooled.usable / np.outer(scaling.scale, scaling.scale)
    slowest = float(np.linalg.eigvalsh(moments[:-1, :-1])[0]) if lagged else 1.0
    step_size = safe_step_size(data, scaling, slowest)
    return [f"step_size = {step_size!r}  # safe for these rows, outliers included"]


def _forms(data: Scan) -> list[str]:
    """How the files were understood, with one line for all that are alike."""
    alike: dict[str, list[str]] = {}
    for file in data.files:
        alike.setdefault(file.description, []).append(file.name)
    return [
        f"{names[0]}{f' and {len(names) - 1} more' if names[1:] else ''}: {description}"
        for description, names in alike.items()
    ]


def _mixed(data: Scan) -> list[str]:
    """One sentence for all the files whose rows come from several sources."""
    if not (mixed := [file for file in data.files if file.mixtures]):
        return []
    mixture = mixed[0].mixtures[0]
    more = f", as in {len(mixed) - 1} more file{'s' * (len(mixed) > 2)}" if mixed[1:] else ""
    return [
        f"{mixed[0].name}: {mixture}, and one node takes them as one{more}. "
        f"To give each its own node, add --node-column {shlex.quote(mixture.column)}"
    ]


def _passed_over(folders: Sequence[Path], paths: Sequence[str]) -> list[str]:
    """Of the files in a folder, only one kind is read."""
    read = {Path(path).resolve() for path in paths}
    others = [
        path.name
        for folder in folders
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _TABLE_SUFFIXES and path.resolve() not in read
    ]
    return [f"Not read, unless you name them with --data: {listed(others)}"] if others else []


def _absolute(pattern: str) -> list[str]:
    """A folder stands for the tables in it."""
    found = [anchor(pattern, [Path.cwd()], pattern=True)]
    if Path(pattern).is_dir():
        suffixes = {path.suffix for path in Path(pattern).iterdir()}
        kind = next((k for k in _TABLE_SUFFIXES if k in map(str.lower, suffixes)), None)
        found = [f"{found[0]}/*{suffix}" for suffix in sorted(suffixes) if suffix.lower() == kind]
    if not any(map(matches, found)):
        hint = "" if set(pattern) & set("./*") else ". If it is a feature, write --features A,B"
        raise InputError(f"no data file matches {pattern}{hint}")
    return found


def _relative(pattern: str, folder: Path) -> str:
    """So that the scenario and its data can be moved together, unless they share no folder."""
    base = glob.escape(str(folder.resolve()))
    if Path(pattern).parts[:2] != Path(base).parts[:2]:
        return pattern
    return Path(os.path.relpath(pattern, base)).as_posix()


def _left_out(data: Scan, used: Sequence[str] = ()) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in data.left_out.items():
        if name not in used:
            by_reason.setdefault(reason, []).append(repr(name))
    return [f"Left out ({reason}): {', '.join(names)}" for reason, names in by_reason.items()]


def _setting(key: str, value: str | list[str] | list[int]) -> str:
    """On one line if it fits."""
    text = tomli_w.dumps({key: value}).strip()
    short = text.replace("[\n    ", "[").replace(",\n]", "]").replace("\n    ", " ")
    return short if len(short) <= 100 else text


def _comments(sentences: list[str]) -> list[str]:
    return [
        line
        for sentence in sentences
        for line in textwrap.wrap(sentence, 100, initial_indent="# ", subsequent_indent="#   ")
    ]
