import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from difflms.record.series import Series
from difflms.report.thinning import Envelope

VALUES = st.floats(-1e6, 1e6) | st.sampled_from([np.nan, np.inf, -np.inf])


@given(st.lists(st.lists(VALUES, max_size=30), max_size=8), st.integers(1, 9))
def test_pieces_of_any_size_give_each_bins_extremes_and_mean(pieces, bins):
    envelope = Envelope(1, bins)
    for piece in pieces:
        envelope.add(np.array(piece).reshape(-1, 1))

    curve = np.array([value for piece in pieces for value in piece])
    starts = range(0, len(curve), envelope.width)
    assert list(envelope.starts) == list(starts)
    assert len(starts) <= bins
    for index, start in enumerate(starts):
        values = [value for value in curve[start : start + envelope.width] if np.isfinite(value)]
        expected = [min(values), max(values), np.mean(values)] if values else [np.nan] * 3
        found = [side[index, 0] for side in (envelope.low, envelope.high, envelope.mean)]
        np.testing.assert_allclose(found, expected, atol=1e-6)
    x, y = envelope.points()
    np.testing.assert_array_equal(y, np.where(np.isfinite(curve[x]), curve[x], np.nan))


def test_spikes_of_one_iteration_stay_where_they_were():
    curve = np.random.default_rng(0).normal(size=300_000)
    curve[[70_001, 299_999]] = 40, -40
    x, y = Envelope.of(Series.of(curve), 100).points()
    assert len(x) <= 200
    assert (x[y.argmax()], y.max(), x[y.argmin()], y.min()) == (70_001, 40, 299_999, -40)


def test_a_short_curve_is_kept_whole():
    curve = np.random.default_rng(0).normal(size=200)
    np.testing.assert_array_equal(Envelope.of(Series.of(curve), 100).points()[1], curve)
