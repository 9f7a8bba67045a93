import json
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import difflms
from difflms import Algorithm, InputError
from difflms.report.comparison_figures import curves_figure
from difflms.report.comparison_folder import write_comparison
from difflms.report.legend import quantities
from difflms.report.sweep_figure import sweep_figure
from tests.algorithms.test_silence import CHANCY
from tests.testbed.rig import ring

STEPS, DELAYS = [0.025, 0.05, 0.1, 0.2], [0, 1, 2, 4]


@pytest.fixture(scope="module")
def grid():
    sweep = {"algorithm.step_size": STEPS, "channel.delay": DELAYS}
    return difflms.compare(ring(iterations=200), sweep=sweep, over={"seed": range(2)})


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_every_curve_names_its_step_size_and_the_title_what_they_share():
    comparison = difflms.compare(ring(iterations=60))
    axes = Figure().add_subplot()
    assert comparison.plot(axes, measure="emse") is axes
    assert legend(axes) == [*(f"{name}, μ = 0.05" for name in comparison), "Exact theory"]
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), comparison["ideal"].emse_db)
    title = axes.get_title("left")
    assert "delay 1 iteration" in title
    assert "strategy" not in title


@pytest.mark.long
def test_a_grid_is_told_by_its_factors_beside_the_curves(grid):
    figure = curves_figure(grid, "msd")
    (axes,) = figure.axes
    factors = [*(f"μ = {step}" for step in STEPS), *(f"delay = {delay}" for delay in DELAYS)]
    assert legend(axes) == [*factors, "Exact theory"]
    assert len({(line.get_color(), line.get_marker()) for line in axes.lines[:16]}) == 16
    figure.draw_without_rendering()
    box = axes.get_legend().get_window_extent()
    assert axes.bbox.x1 <= box.x0 < box.x1 <= figure.bbox.x1


@pytest.mark.long
def test_the_sweep_has_a_line_with_error_bars_for_each_value_of_the_other_key(grid):
    steady, settling = sweep_figure(grid).axes
    assert (steady.get_xlabel(), steady.get_xscale()) == ("Step size μ", "log")
    assert legend(settling)[:4] == [f"delay = {delay}" for delay in DELAYS]
    table = pd.DataFrame(grid.table)
    for axes, column, error in (
        (steady, "steady_state_db", "steady_state_error_db"),
        (settling, "settling_iterations", "settling_error"),
    ):
        for (line, _, (bars,)), delay in zip(axes.containers, DELAYS, strict=True):
            rows = table[table["channel.delay"] == delay]
            np.testing.assert_array_equal(line.get_xydata(), rows[["algorithm.step_size", column]])
            heights = [top[1] - bottom[1] for bottom, top in bars.get_segments()]
            np.testing.assert_allclose(heights, 2 * rows[error], atol=1e-9)


@pytest.mark.long
def test_a_point_that_diverged_or_had_not_settled_is_marked():
    with pytest.warns(UserWarning, match="step size"):
        comparison = difflms.compare(ring(), sweep={"algorithm.step_size": [0.002, 0.1, 3.0]})
    axes = sweep_figure(comparison).axes
    assert {"Not yet settled", "Its limit, by theory", "Diverged"} <= set(legend(axes[-1]))
    (cross,) = [line for line in axes[0].lines if line.get_marker() == "x"]
    assert cross.get_xdata() == [3.0]
    assert axes[0].get_xlim()[1] > 3.0


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 2.5, 1e-5], ([1, 2.5, 1e-5], "")),
        (["20ms", "5 ms"], ([20, 5], "ms")),
        (["20ms", "1s"], None),
        (["lms", "rls"], None),
        ([0.5, None], None),
        ([True, False], None),
    ],
)
def test_only_numbers_of_one_unit_make_a_numeric_axis(values, expected):
    assert quantities(values) == expected


@pytest.mark.long
def test_the_table_needs_no_quoting_and_reads_back(tmp_path):
    sweep = {"algorithm.rule": ["lms", "nlms"], "data.w_star": [[1.0, 2.0], [3.0]]}
    comparison = difflms.compare(ring(iterations=60), sweep=sweep)
    figures = write_comparison(comparison, tmp_path, "svg")
    names = ["comparison", "comparison-emse", "comparison-bits", "sweep"]
    assert [path.name for path in figures] == [f"{name}.svg" for name in names]

    heading, *rows = (line.split(",") for line in (tmp_path / "table.csv").read_text().splitlines())
    assert all(re.fullmatch(r"\w+", name, re.ASCII) for name in heading)
    assert all(len(row) == len(heading) and all(row) for row in rows)
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table.algorithm_rule) == ["lms", "lms", "nlms", "nlms"]
    for name in ("steady_state_db", "theory_steady_state_db"):
        expected = np.array([row[name] for row in comparison.table], float)
        np.testing.assert_allclose(table[name], expected, rtol=1e-14)


class Recording(Algorithm):
    names: str = "msd,gaps"

    def send(self, node, psi):
        for number, name in enumerate(self.names.split(",")):
            if name != "gaps":
                node.record(name, -1.0 - number)
            elif node.i < 20 or node.i == 50 or node.i >= 80:
                node.record(name, node.i)
        return psi


def drawn(thing, **options):
    axes = thing.plot(Figure().add_subplot(), **options)
    axes.figure.draw_without_rendering()
    return axes


def test_against_bits_a_curve_that_sends_nothing_is_a_level():
    comparison = difflms.compare(ring(iterations=60))
    axes = drawn(comparison, against="bits")
    assert axes.get_xscale() == "log" and "headers included" in axes.get_xlabel()
    assert legend(axes)[0] == "noncooperative, μ = 0.05 (sends nothing)"
    alone, *others = comparison.curves
    np.testing.assert_allclose(axes.lines[0].get_ydata(), alone.steady_state_db)
    for line, curve in zip(axes.lines[1:], others, strict=False):
        np.testing.assert_array_equal(line.get_data(), [curve.bits_sent, curve.measured_db])
    assert axes.get_xlim()[0] > others[0].bits_sent[0] / 2

    silent = difflms.compare(ring(iterations=20), sweep="algorithm.strategy=noncooperative")
    with pytest.raises(InputError, match="none of these curves sends anything"):
        silent.plot(against="bits")
    with pytest.raises(InputError, match='"iterations" or "bits", not \'bytes\''):
        comparison.plot(against="bytes")


@pytest.mark.long
def test_against_bits_a_long_curve_keeps_its_first_iterations():
    comparison = difflms.compare(ring(iterations=5000, trials=1), sweep="channel.delay=1")
    (curve,), (x, y) = comparison.curves, drawn(comparison, against="bits").lines[0].get_data()
    np.testing.assert_array_equal(x[:250], curve.bits_sent[:250])
    np.testing.assert_array_equal(y, curve.measured_db[np.searchsorted(curve.bits_sent, x)])
    assert len(x) < len(curve.measured_db) and y.min() == curve.measured_db.min()


@pytest.mark.long
def test_a_recorded_line_goes_over_a_round_but_not_over_a_long_gap():
    scenario = ring(iterations=100, algorithm__strategy="synchronous", algorithm__rule=Recording)
    comparison = difflms.compare(scenario, sweep={"algorithm.rule": ["lms", Recording]})
    axes = drawn(comparison, measure="gaps")
    assert legend(axes)[0].endswith("(not recorded)") and not len(axes.lines[0].get_xdata())
    # `node.i` counts the iterations, and a round lasts two.
    expected = [*range(0, 20, 2), np.nan, 50, np.nan, *range(80, 100, 2)]
    for line in (axes.lines[1], drawn(difflms.simulate(scenario), measure="gaps").lines[0]):
        np.testing.assert_array_equal(line.get_ydata(), expected)
        assert expected.index(50) in line.get_markevery()


@pytest.mark.long
def test_a_recorded_name_hides_no_measure_and_an_unknown_one_lists_the_known():
    scenario = ring(iterations=40, algorithm__rule=Recording)
    for thing in (difflms.simulate(scenario), difflms.compare(scenario)):
        assert drawn(thing).get_ylabel() == "Network MSD (dB)"
        axes = drawn(thing, measure="recorded.msd")
        assert set(axes.lines[0].get_ydata()) == {-1} and axes.get_yscale() == "linear"
        with pytest.raises(InputError, match=r'"emse", "gaps" or "recorded\.msd", not .gap'):
            thing.plot(measure="gap")


@pytest.mark.long
@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("against", ["iterations", "bits"])
def test_a_recorded_value_that_diverges_does_not_flatten_the_others(against):
    steps = {"algorithm.step_size": [0.1, 9.0, 1e40]}
    comparison = difflms.compare(ring(algorithm__rule=CHANCY), sweep=steps)
    sound, wild, _ = (curve.recorded.get("error²") for curve in comparison.curves)
    low, high = drawn(comparison, measure="error²", against=against).get_ylim()
    assert low < sound.min() < sound.max() < high < wild.max() / 1e3


@pytest.mark.long
def test_each_name_has_files_and_a_column_of_its_own_which_go_with_their_study(tmp_path):
    names = ["Gain", "gain", "gain 2", "label", "μ error²", "$^^{$", "<b>", "増", "減"]
    scenario = ring(iterations=20, algorithm__rule=Recording)
    scenario = scenario.replace({"algorithm.parameters.names": ",".join(names)})
    comparison = difflms.compare(scenario, out=tmp_path)
    stems = json.loads((tmp_path / "comparison.json").read_text())["recorded"]
    assert stems["μ error²"] == "recorded_mu_error2"
    assert len({stem.lower() for stem in stems.values()}) == len(names)
    table = pd.read_csv(tmp_path / "table.csv")
    assert list(table)[-len(names) - 3 : -len(names)] == [
        *("verdict", "messages_per_node", "bytes_per_node")
    ]
    for number, name in enumerate(names):
        assert set(table[stems[name]]) == {-1 - number}
        assert set(pd.read_csv(tmp_path / f"{stems[name]}.csv")["delayed"]) == {-1 - number}
        assert (tmp_path / f"{stems[name]}.png").exists()
    assert (tmp_path / "comparison-bits.png").exists()
    page = comparison._repr_html_()
    assert "<th>&lt;b&gt;</th>" in page and f"<td>{table.bytes_per_node[3]:,.0f}</td>" in page

    (tmp_path / "recorded_by_me.png").write_text("mine")
    difflms.compare(ring(iterations=20), sweep="channel.delay=1,2", out=tmp_path, force=True)
    left = [*tmp_path.glob("recorded*"), *tmp_path.glob("*bits*")]
    assert left == [tmp_path / "recorded_by_me.png"]
