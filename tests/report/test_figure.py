import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.text import Text

import difflms
from difflms.report.figure import journal_figure, overview_figure, write_figures
from difflms.report.style import TONES
from tests.report.cases import KINDS, NAMES, change, overloaded
from tests.testbed.rig import ring


@pytest.fixture(scope="module")
def result():
    return difflms.simulate(ring(data__regressor_variance=2.0))


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text)]


def curves(axes):
    return {line.get_label(): line.get_ydata() for line in axes.lines}


def title(axes):
    return axes.get_title("left").replace("\n", " ")


def test_the_overview_holds_the_msd_and_the_emse_with_their_theories(result):
    msd, emse = overview_figure(result).axes
    np.testing.assert_array_equal(curves(msd)["Simulated"], result.measured_db)
    np.testing.assert_array_equal(curves(msd)["Exact theory"], result.theory_db)
    np.testing.assert_array_equal(curves(msd)["Paper's approximation"], result.theory_paper_db)
    assert [band.get_label() for band in msd.collections] == ["±2 standard errors"]
    # White regressors of variance 2 make the EMSE twice the MSD.
    for name, curve_db in curves(emse).items():
        np.testing.assert_allclose(curve_db, curves(msd)[name] + 10 * np.log10(2))
    assert list(curves(emse)) == ["Simulated", "Exact theory"]


def test_a_run_that_was_not_as_planned_leads_with_its_ages_and_has_no_green():
    late = overloaded()
    figure = overview_figure(late)
    downwards = sorted(figure.texts, key=lambda text: -text.get_position()[1])
    said = " ".join(text.get_text() for text in downwards).replace("\n", " ")
    places = [
        said.index(words)
        for words in (
            *("Was it the planned experiment?", "Not as planned", "12.00", "planned 1.00"),
            f"cost {late.summary['cost']['db']:.2f} dB",
            *("What came out?", "Does that agree with theory?", "Agrees"),
        )
    ]
    assert places == sorted(places)
    assert TONES["good"] not in [text.get_color() for text in figure.texts]

    plan_db = difflms.predict(ring()).summary["steady_state_db"]["theory"]
    drawn = curves(figure.axes[0])
    np.testing.assert_allclose(drawn["Where the plan would have ended"], plan_db)
    assert "Exact theory, for what happened" in drawn
    (axes,) = journal_figure([late]).axes
    assert title(axes).startswith("Not as planned, mean age 12.00 for a planned 1.00")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.long
def test_every_kind_of_result_is_drawn_without_a_warning(kind, tmp_path, recwarn):
    drawn = KINDS[kind][0]()
    recwarn.clear()
    (path,) = write_figures(drawn, tmp_path)
    assert not [each for each in recwarn if each.category in (RuntimeWarning, UserWarning)]
    assert imread(path).std() > 0


def test_divergence_is_marked_where_the_curve_ends():
    diverged = KINDS["diverged"][0]()
    node, iteration = (diverged.summary["divergence"][key] for key in ("node", "iteration"))
    (axes,) = journal_figure([diverged]).axes
    assert [(mark.get_text(), mark.xy[0]) for mark in axes.texts] == [
        (f"diverged: {node}", iteration)
    ]
    assert all(np.isfinite(line.get_ydata()).all() for line in axes.lines)


def test_names_are_not_typeset(awkward, tmp_path):
    named = difflms.simulate(awkward)
    # Typesetting this name would raise an error.
    assert f"cut {NAMES[1]} – {NAMES[2]}" in texts(overview_figure(named))
    write_figures(named, tmp_path)


@pytest.mark.long
def test_a_journal_gets_truetype_in_a_pdf_of_each_measure(result, tmp_path):
    paths = write_figures(result, tmp_path, "pdf")
    assert [path.name for path in paths] == ["msd.png", "msd.pdf", "emse.pdf"]
    for path in paths[1:]:
        assert b"/CIDFontType2" in path.read_bytes()
        assert b"/Type3" not in path.read_bytes()


def test_a_figure_states_its_setting_and_names_an_approximation():
    settings = {"algorithm__order": "cta", "algorithm__smoothing": 0.25, "data__drift": 1e-6}
    tapped = ring(change(100, [1.0, 1.0, 1.0]), data__regressors="tapped", **settings)
    (axes,) = journal_figure([difflms.simulate(tapped)]).axes
    for phrase in (
        *("LMS", "μ = 0.05", "CTA order", "fixed combiner", "smoothing β = 0.25", "4 nodes"),
        *("delay 1 iteration", "tapped regressors", "drift 1e-06", "4 trials"),
    ):
        assert phrase in title(axes)
    assert "Independence approximation" in curves(axes)
    assert "Exact theory" not in curves(axes)
    assert [(mark.get_text(), mark.xy[0]) for mark in axes.texts] == [("w* changes", 100)]


def test_plot_makes_axes_that_pyplot_shows(result):
    axes = result.plot(measure="emse")
    assert pyplot.gca() is axes
    pyplot.close(axes.figure)
    np.testing.assert_array_equal(curves(axes)["Simulated"], result.emse_db)
    with pytest.raises(difflms.InputError, match='"msd" or "emse"'):
        result.plot(measure="mse")


def test_results_on_one_axes_are_told_apart_by_what_differs():
    axes = Figure().add_subplot()
    for step_size in (0.05, 0.1):
        assert difflms.simulate(ring(algorithm__step_size=step_size)).plot(axes) is axes
    legend = texts(axes.get_legend())
    assert [label for label in legend if "μ" in label] == ["μ = 0.05", "μ = 0.1"]
    assert legend.count("Exact theory") == 1
    assert "μ" not in title(axes)
    assert len({line.get_color() for line in axes.lines if "μ" in line.get_label()}) == 2
