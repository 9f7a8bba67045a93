"""`node.random`, `node.record` and the degrees, and classes that have their own of those names."""

import json

import numpy as np
import pytest
from scipy import stats

import difflms
from difflms.authoring.agents import run_agents
from difflms_node import Algorithm, Message, Node, dot
from difflms_node.algorithms.chance import Random, keys_of
from difflms_node.errors import AlgorithmError
from tests.algorithms.catalogue import rough
from tests.support import REFERENCE
from tests.testbed.rig import ring

pytestmark = pytest.mark.filterwarnings("error")

LAWS = {"uniform": stats.uniform, "normal": stats.norm, "laplace": stats.laplace}
AXES = ("seed", "node", "life", "iteration", "method", "call", "trial", "row", "column")


def draws(law):
    """Along AXES."""
    found = np.empty((2, 3, 2, 12, 3, 2, 64, 3, 3))
    for seed, node, life, i, method in np.ndindex(found.shape[:5]):
        keys = keys_of(seed, f"n{node}", life, range(64))
        random = Random(keys, i, ("adapt", "send", "combine")[method])
        found[seed, node, life, i, method] = [getattr(random, law)((3, 3)) for _ in range(2)]
    return found


@pytest.mark.parametrize("law", LAWS)
def test_draws_have_their_law_and_are_independent_along_every_axis(law):
    found, exact = draws(law), LAWS[law]
    standard = (found - exact.mean()) / exact.std()
    squares = (standard**2 - 1) / np.sqrt(exact.stats(moments="k") + 2)
    # Four standard errors, since there are some sixty figures.
    for values in (standard, squares):
        assert abs(values.mean()) < 4 / np.sqrt(values.size)
        for axis, name in enumerate(AXES):
            along = np.moveaxis(values, axis, 0)
            products = along[1:] * along[:-1]
            assert abs(products.mean()) < 4 / np.sqrt(products.size), name
    assert stats.kstest(found.ravel(), exact.cdf).pvalue > 1e-3
    assert len(np.unique(found)) == found.size


def test_a_draw_depends_neither_on_its_shape_nor_on_the_other_trials():
    def drawn(shape, trials):
        return Random(keys_of(1, "a", 0, trials), 7, "combine").normal(shape)

    np.testing.assert_array_equal(drawn((2, 3), range(3, 5)), drawn((4, 5), range(9))[3:5, :2, :3])
    assert drawn(1, range(9)).shape == (9, 1)


@pytest.mark.parametrize("name", ["sometimes", "noisy-links"])
@pytest.mark.long
def test_random_rules_meet_their_exact_curves(name):
    expected = json.loads((REFERENCE / "linear" / f"{name}.json").read_text())
    scenario = difflms.Scenario.load(REFERENCE / "linear" / f"{name}.toml", {"trials": 2000})
    msd = difflms.simulate(scenario).array("trial_msd")[expected["iteration"]]
    errors = msd.std(axis=1, ddof=1) / np.sqrt(msd.shape[1])
    assert (abs(msd.mean(axis=1) - 10 ** (np.array(expected["theory_db"]) / 10)) < 3 * errors).all()


@pytest.mark.parametrize("share", [0.02, 0.1, 0.5, 0.98])
@pytest.mark.long
def test_draws_are_not_taken_for_noise_that_the_trials_share(share):
    class Rarely(Algorithm):
        def adapt(self, node, x, d):
            return super().adapt(node, x, d) + 0.01 * (node.random.uniform() < share)

    assert difflms.check_algorithm(Rarely) == []


def test_another_generator_is_told_to_give_way_to_node_random():
    class Own(Algorithm):
        def send(self, node, psi):
            return psi + np.random.default_rng().normal(size=psi.shape)

    (fault,) = difflms.check_algorithm(Own)
    assert "Draw only from node.random" in fault.detail and "deterministic" not in fault.detail


def test_degrees_are_those_of_a_directed_network_and_start_may_record():
    class Degrees(Algorithm):
        def start(self, node):
            node.record("in", node.degree)

        def send(self, node, psi):
            node.record("out", node.out_degree)
            return psi

    links = [{"from": a, "to": b, "one_way": True} for a, b in ("ab", "ac", "bc", "ca")]
    document = {"iterations": 3, "link": links, "algorithm": {"rule": Degrees}}
    document["data"] = {"w_star": [1.0]}
    recorded = difflms.simulate(difflms.Scenario.load(document)).recorded
    np.testing.assert_array_equal(recorded["in"], [[1, 1, 2], [np.nan] * 3, [np.nan] * 3])
    np.testing.assert_array_equal(recorded["out"], [[2, 1, 1]] * 3)


@pytest.mark.parametrize("selective", [False, True])
def test_start_may_size_its_state_by_the_degree(selective):
    class Smoothing(Algorithm):
        def start(self, node):
            node.copies = np.zeros((node.degree.item() + 1, node.dimension))

        def combine(self, node, heard):
            node.copies = np.where(heard.fresh, (node.copies + heard.psi) / 2, node.copies)
            return (heard.weights * node.copies).sum(axis=-2)

    class Sparing(Smoothing):
        def send(self, node, psi):
            return Message(psi, when=node.random.uniform() < 0.5)

    rule = Sparing if selective else Smoothing
    result = difflms.simulate(rough("lms") | {"algorithm": {"rule": rule}})
    np.testing.assert_allclose(result.w, run_agents(result.plan).w[..., 0], atol=1e-12)


def test_an_infinite_recorded_value_is_named():
    class Unbounded(Algorithm):
        def send(self, node, psi):
            node.record("level", -np.inf if node.i == 18 else 1)
            return psi

    notes = difflms.simulate(ring(algorithm__rule=Unbounded, iterations=20)).summary["notes"]
    assert any("'level' in the last quarter are infinite" in note for note in notes)


def test_a_field_state_that_holds_a_seed_in_use_is_private(tmp_path):
    class Private(Algorithm):
        def send(self, node, psi):
            return psi + node.random.laplace(node.dimension)

    (tmp_path / "usual").touch()
    for rule, mode in ((Private, 0o100600), ("lms", (tmp_path / "usual").stat().st_mode)):
        with Node("a", step_size=0.1, rule=rule, state=tmp_path / "state") as node:
            node.step([1.0], 2.0)
        assert (tmp_path / "state").stat().st_mode == mode
        (tmp_path / "state").unlink()


@pytest.mark.long
def test_a_value_that_only_a_late_trial_records_is_kept():
    class Rare(Algorithm):
        def send(self, node, psi):
            drawn = node.random.uniform()
            if (rare := drawn < 2e-5).any():
                node.record("rare", np.where(rare, drawn, np.nan))
            return psi

    scenario = ring(algorithm__rule=Rare, trials=600, iterations=300)
    one, many = (difflms.simulate(scenario, threads=n).recorded["rare"] for n in (1, 4))
    np.testing.assert_array_equal(one, many)
    assert 5 < np.count_nonzero(one < 2e-5) == np.count_nonzero(~np.isnan(one)) < 30


@pytest.mark.parametrize(
    ("misuse", "words"),
    [
        (lambda node: node.random.uniform(0.5), "takes a shape"),
        (lambda node: node.random.normal(0, 1, 3), "(?=(?s:.*)takes only its shape)"),
        (lambda node: node.random.normal(size=3), "(?=(?s:.*)takes only its shape)"),
        (lambda node: node.random.choice(3), "has uniform, normal and laplace, not choice"),
        (lambda node: node.record("w", node.w), "'w' has the shape .* one number for each node"),
        (lambda node: node.record(1.0, "w"), "takes a name and then a value"),
        (lambda node: node.record("a/b", 1), "no slash"),
        (lambda node: node.record(f"at {node.i}", 1), "up to 64 names"),
    ],
)
def test_a_misuse_is_named_with_the_users_line(misuse, words):
    class Misusing(Algorithm):
        def send(self, node, psi):
            misuse(node)
            return psi

    with pytest.raises(AlgorithmError, match=f"{words}(?s:.*)test_chance.py"):
        difflms.simulate(ring(algorithm__rule=Misusing))


def test_shapes_that_cannot_work_are_explained():
    class Twice(Algorithm):
        def send(self, node, psi):
            return psi + node.random.normal(psi.shape)

    class Unlike(Algorithm):
        def start(self, node):
            node.kept = np.zeros(3 if node.index.item() else (2, 2))

    for rule, words in ((Twice, "A draw gets those by itself"), (Unlike, "node.kept shapes")):
        with pytest.raises(AlgorithmError, match=words):
            difflms.simulate(ring(algorithm__rule=rule))


OWN_STATE = {
    "from the start": """
    def start(self, node):
        node.NAME = np.zeros_like(node.w)

    def adapt(self, node, x, d):
        node.NAME = 0.5 * node.NAME + (d - dot(x, node.w)) * x
        return node.w + node.step_size * node.NAME
""",
    "when first needed": """
    def adapt(self, node, x, d):
        if not hasattr(node, "NAME"):
            node.NAME = np.zeros_like(node.w)
        node.NAME = 0.5 * node.NAME + (d - dot(x, node.w)) * x
        return node.w + node.step_size * node.NAME
""",
    "by setattr in a helper": """
    def adapt(self, node, x, d):
        return node.w + node.step_size * moved(node, (d - dot(x, node.w)) * x)

def moved(agent, gradient):
    setattr(agent, "NAME", 0.5 * getattr(agent, "NAME", 0.0) + gradient)
    return getattr(agent, "NAME")
""",
}


@pytest.mark.parametrize("way", OWN_STATE)
@pytest.mark.parametrize("name", ["random", "degree", "out_degree", "record"])
@pytest.mark.long
def test_a_class_may_keep_its_state_under_one_of_these_names(name, way, tmp_path):
    def estimates(state):
        path = tmp_path / f"{state}.py"
        head = "import numpy as np\nfrom difflms_node import Algorithm, dot\nclass Old(Algorithm):"
        path.write_text(head + OWN_STATE[way].replace("NAME", state))
        with Node("a", step_size=0.1, rule=f"{path}:Old") as node:
            in_the_field = [node.step([1.0, k], 2.0) for k in (0.5, -1, 0.2)]
        scenario = ring(algorithm__rule=f"{path}:Old", iterations=12)
        return difflms.simulate(scenario).w.tolist(), np.array(in_the_field).tolist()

    assert estimates(name) == estimates("velocity")


def test_a_parameter_of_such_a_name_hides_nothing():
    class Scaled(Algorithm):
        def __init__(self):
            self.degree = 2

        def adapt(self, node, x, d):
            node.record("ratio", node.degree / self.degree)
            return node.w + node.step_size * (d - dot(x, node.w)) * x

    assert (difflms.simulate(ring(algorithm__rule=Scaled)).recorded["ratio"] == 1).all()
