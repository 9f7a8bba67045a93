"""Run this file as a module to measure the rates of false claims in docs/cooperation.md."""

import sys

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import ttest_rel

from difflms.experiments.paired import BLOCKS, beyond_chance, p_value

NODES = 8


def series(random, rows, correlation=0.0, tails=None):
    shape = NODES, rows + 500
    shocks = random.standard_t(tails, shape) if tails else random.normal(size=shape)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], shocks)[:, 500:]


def pair(*kind):
    return lambda random, rows: [series(random, rows, *kind) for _ in range(2)]


def shared_noise(random, rows):
    noise = series(random, rows, 0.95)
    return [noise + 0.3 * series(random, rows, 0.95) for _ in range(2)]


def wandering_w(random, rows):
    noise, x = series(random, rows), series(random, rows)
    return [noise + 0.5 * x * series(random, rows, 0.98) for _ in range(2)]


def seasons(random, rows):
    level = np.exp(np.sin(np.linspace(0, 4 * np.pi, rows)))
    return [level * errors for errors in pair(0.95)(random, rows)]


def unlike_memories(*correlations):
    return lambda random, rows: [series(random, rows, each) for each in correlations]


EQUALLY_GOOD = {
    "white": pair(),
    "AR 0.95": pair(0.95),
    "AR 0.99": pair(0.99),
    "heavy tails": pair(0.95, 3),
    "shared noise": shared_noise,
    "seasons": seasons,
    "wandering w": wandering_w,
    "AR 0.95 and white": unlike_memories(0.95, 0),
    "AR 0.99 and 0.9": unlike_memories(0.99, 0.9),
}


def claims(one, other):
    """The errors are of the last half, of which the last half is scored."""
    rows = one.shape[1] // 2
    blocks = np.arange(rows) * BLOCKS // rows
    p_values = []
    for errors in zip(one, other, strict=True):
        sums = (np.bincount(blocks, each[rows:] ** 2, BLOCKS) for each in errors)
        correlations = [1 - np.mean(np.diff(e) ** 2) / (2 * e.var()) for e in errors]
        p_values.append(p_value(np.bincount(blocks, minlength=BLOCKS), *sums, correlations))
    return beyond_chance(p_values)


def false_claims(kind, rows, studies):
    random = np.random.default_rng(0)
    return np.mean([bool(claims(*EQUALLY_GOOD[kind](random, 2 * rows))) for _ in range(studies)])


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "rows"),
    [
        ("white", 50),
        ("AR 0.95", 50),
        ("AR 0.95", 1000),
        ("AR 0.99", 250),
        ("heavy tails", 500),
        ("wandering w", 50),
        ("wandering w", 100),
        ("AR 0.95 and white", 250),
        ("AR 0.99 and 0.9", 1000),
    ],
)
def test_equally_good_predictions_are_seldom_told_apart(kind, rows):
    assert false_claims(kind, rows, 500) <= 0.1


def test_correlated_errors_that_would_fool_a_plain_test_do_not_hide_a_real_difference():
    one, other = pair(0.95)(np.random.default_rng(0), 8000)
    assert (ttest_rel(one**2, other**2, axis=1).pvalue < 0.05 / NODES).any()
    assert len(claims(2 * one, other)) == NODES


def test_one_stormy_season_does_not_hide_a_steady_difference():
    rows, level = np.full(BLOCKS, 100), np.repeat([1, 2, 1, 100, 1, 3, 1, 2], 3)
    ratios = np.random.default_rng(0).normal(1.2, 0.02, BLOCKS)
    assert p_value(rows, level * ratios, level * 1.0, (0, 0)) < 0.001
    ratios[9:12] = 0.5
    assert p_value(rows, level * ratios, level * 1.0, (0, 0)) == 1


def test_a_lull_in_errors_with_a_long_memory_is_no_difference():
    rows, random = np.full(BLOCKS, 13), np.random.default_rng(0)
    lull, steady = 6 * random.normal(1, 0.05, BLOCKS), 12 * random.normal(1, 0.05, BLOCKS)
    assert p_value(rows, lull, steady, (0.95, 0)) > 0.05
    assert p_value(rows, lull, steady, (0, 0)) < 0.001
    assert p_value(rows, lull, steady, (0.95, 0.95)) < 0.001


def test_hochbergs_method_takes_all_up_to_the_last_that_passes():
    assert beyond_chance([0.01, None, 0.009, 0.03]) == {0, 2}
    assert beyond_chance([0.02, 0.021, 0.022]) == {0, 1, 2}
    assert beyond_chance([0.009, 0.013, 0.026]) == set()


if __name__ == "__main__":
    NODES = int(sys.argv[1]) if sys.argv[1:] else NODES
    for kind in EQUALLY_GOOD:
        rates = (false_claims(kind, rows, 1000) for rows in (50, 100, 250, 1000, 8000))
        print(kind, *(f"{rate:.1%}" for rate in rates), sep=" | ", flush=True)
