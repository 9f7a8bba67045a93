import re
import shutil
import subprocess
import tomllib
from pathlib import Path

import numpy as np
import pytest

import difflms
from difflms.deploy.fleet import expectation, fleet_of
from difflms.deploy.hosts import addresses_of
from difflms.record import disk_array
from difflms.scenario.planning import build_plan
from difflms_node import InputError
from difflms_node.options import CommandOptions
from tests.deploy.fleets import NAMES, deploy, estimates, on_free_ports
from tests.support import difflms_command, require

EXAMPLES = Path(__file__).parents[2] / "examples" / "algorithms"
RING = {"network": {"topology": "ring", "nodes": 3}, "iterations": 600, "data": {"w_star": [1, -1]}}


def written(folder, **tables):
    (file := folder / "scenario.toml").write_text(difflms.Scenario.load(RING | tables).to_toml())
    return file


def settings(fleet, name):
    return tomllib.loads((fleet / name / "node.toml").read_text())


def addresses(tmp_path, text):
    (tmp_path / "hosts").write_text(text)
    found = addresses_of(build_plan(difflms.Scenario.load(RING)), tmp_path / "hosts")
    return [str(address).removeprefix("tcp://") for address in found.nodes.values()]


@pytest.mark.parametrize(
    "text",
    [
        'n0 = "a.example"\nn1 = "a.example:5601"\nn2 = "2001:db8::7"\n',
        '[hosts]\nn0 = "a.example"\nn1 = "tcp://a.example:5601"\nn2 = "[2001:db8::7]:5601"\n',
        '{"n0": "a.example", "n1": "a.example:5601", "n2": "[2001:db8::7]"}',
        "# ours\nn0 a.example\r\nn1 = a.example:5601  # the gate\n\nn2,2001:db8::7",
    ],
)
def test_hosts_are_read_in_each_spelling(tmp_path, text):
    assert addresses(tmp_path, text) == ["a.example:5602", "a.example:5601", "[2001:db8::7]:5601"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("n0 a\nn1 b", "no address for n2"),
        ("n0 a\nn1 b\nn2 c\nn3 d", "names n3"),
        ("n0 a\nn0 b\nn1 b\nn2 c", "line 2, gives n0 a second address"),
        ("n0 a:1\nn1 a:1\nn2 c", "two nodes at tcp://a:1"),
        ("n0 a\nn1 b\nn2 10.1", "node n2: '10.1' is not an IPv4 address"),
        ("n0 a\nn1 b\nn2 localhost", "n2 at 127.0.0.1, which n. cannot reach"),
        ("n0 localhost:1\nn1 127.0.0.1:1\nn2 localhost", "two nodes at"),
        ("n0 a\nn1 b\nn2 0.0.0.0", "no address at which"),
        ("n0 a b", "line 1"),
        ("n0 = 5", "a line for each node"),
    ],
)
def test_bad_hosts_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        addresses(tmp_path, text)


def test_all_that_cannot_hold_is_named():
    tables = {"algorithm": {"strategy": "synchronous"}, "channel": {"loss": 0.1}}
    tables["event"] = [{"at": 5, "action": "kill", "node": "n0"}]
    plan, caveats = fleet_of(difflms.Scenario.load(RING | tables))
    assert [c.split(":")[0] for c in caveats] == [
        'strategy = "synchronous"',
        "1 event",
        "the links' delays and losses",
    ]
    assert (plan.round_length, plan.events) == (1, ())
    assert fleet_of(difflms.Scenario.load(RING | {"algorithm": {"combiner": "median"}}))[1] == []


def test_divergence_and_a_short_run_are_not_passed_off_as_figures():
    def expected(step_size):
        scenario = difflms.Scenario.load(RING | {"algorithm": {"step_size": step_size}})
        return expectation(fleet_of(scenario).plan)

    assert expected(1.0).msd_db is None
    assert expected(0.001).settles_after is None
    assert 0 < expected(0.05).settles_after < 400


@pytest.mark.long
def test_a_new_deployment_keeps_the_keys_and_the_hosts_own_settings(tmp_path):
    star = {"network": {"topology": "star", "nodes": 4}}
    algorithm = {"weights": "metropolis", "rule": f"{EXAMPLES}/momentum.py:Momentum"}
    scenario = written(tmp_path, **star, algorithm=algorithm | {"parameters": {"inertia": 0.25}})
    deploy(scenario, fleet := tmp_path / "fleet")
    leaf = settings(fleet, "n2")
    assert (leaf["neighbours"], leaf["weights"]) == (["n0=tcp://127.0.0.1:5601"], [0.25])
    assert leaf["place"] == {"index": 2, "nodes": 4, "out_degree": 1, "neighbours": [0]}
    assert CommandOptions.checked(leaf).parameters == {"inertia": 0.25}
    keys = {file.name: file.read_bytes() for file in (fleet / "n2/keys").iterdir()}
    assert keys.keys() == {"n0.key", "n2.key", "n2.key_secret"}

    file = fleet / "n2/node.toml"
    file.write_text('serial = "/dev/ttyUSB0"\nmissing = [-99]\n' + file.read_text())
    refused = difflms_command("deploy", scenario, "--target", "field", "--out", fleet)
    assert refused.returncode == 2 and "--force" in refused.stderr
    deploy(scenario, fleet, "--force", "--set", "algorithm.step_size=0.01")
    assert settings(fleet, "n2") == leaf | {
        "step_size": 0.01,
        "serial": "/dev/ttyUSB0",
        "missing": [-99],
    }
    assert keys == {file.name: file.read_bytes() for file in (fleet / "n2/keys").iterdir()}


@pytest.mark.embedded
def test_each_mote_gets_its_own_firmware_and_one_line(tmp_path):
    require(shutil.which("cc") and shutil.which("make"), "needs a C compiler")
    motes = [{"name": f"n{k}", "device": f"/dev/ttyUSB{k}", "step_size": k / 64} for k in (1, 2)]
    done = deploy(written(tmp_path, node=motes), fleet := tmp_path / "fleet")
    assert "n1's links with n2" in done.stdout
    assert settings(fleet, "n0")["neighbours"] == ["n1=/dev/ttyUSB1", "n2=/dev/ttyUSB2"]
    for k in (1, 2):
        header = (fleet / f"n{k}/src/difflms_build.h").read_text()
        assert f'DIFFLMS_NAME "n{k}"' in header and f"STEP_SIZE {k / 64}" in header
    subprocess.run(["make", "-s", "-C", fleet / "n2"], check=True)


def readings(folder, random, count):
    """Pressure in pascals, a share, and so on. Returns the pooled fit and the scaling."""
    centre, scale = np.array([101_325, 0.5, 20, 0, 400, -3]), np.array([800, 0.1, 5, 1e-3, 40, 2])
    tables = []
    for name in NAMES:
        z = random.normal(size=(count, len(scale)))
        target = 230 + 30 * (z @ np.linspace(-1, 1, len(scale)) + random.normal(0, 0.3, count))
        tables.append(np.column_stack([centre + scale * z, target]))
        np.savetxt(
            folder / f"{name}.csv", tables[-1], "%.9g", ",", header="a,b,c,d,e,f,y", comments=""
        )
    rows = np.vstack(tables)
    regressors = np.column_stack([np.ones(len(rows)), rows[:, :-1]])
    return np.linalg.lstsq(regressors, rows[:, -1])[0], rows.mean(axis=0), rows.std(axis=0)


CASES = {
    "raw": ("ring", {}),
    "metropolis": ("star", {"weights": "metropolis", "step_size": 0.03}),
    "seldom": ("ring", {"send_every": 10, "step_size": 0.1}),
    "own": ("ring", {"rule": f"{EXAMPLES}/momentum.py:Momentum", "step_size": 0.015}),
}


W_STAR, NOISE = np.linspace(-1, 1, 6), 0.3
RUNS = 5


def deployed(folder, case, data):
    """The scenario's tables, and the dB and the settling time that `deploy` prints."""
    topology, algorithm = CASES[case]
    tables = {"network": {"topology": topology}, "algorithm": {"step_size": 0.03} | algorithm}
    tables["data"] = data
    if "files" not in data:
        tables["network"]["nodes"], tables["iterations"] = len(NAMES), 1000
    (scenario := folder / "fleet.toml").write_text(difflms.Scenario.load(tables).to_toml())
    said = on_free_ports(scenario, folder / "fleet").stdout
    return tables, *map(float, re.search(r"(\S+) dB, settled after (\d+)", said).groups())


def run_on_raw_readings(folder, case):
    """The fleet's MSD, and what `deployed` gives."""
    fit, centre, scale = readings(folder, np.random.default_rng(0), 1000)
    data = {"files": f"{folder}/n*.csv", "target": "y", "features": list("abcdef")}
    expected = deployed(folder, case, data)
    error = estimates(folder / "fleet", folder, "20ms") - fit
    slopes = error[..., 1:] * scale[:-1]
    intercept = error[..., 0] + error[..., 1:] @ centre[:-1]
    return ((slopes**2).sum(axis=2) + intercept**2).mean(axis=1) / scale[-1] ** 2, *expected


def run_on_synthetic_rows(folder, case, seed):
    """Likewise. Here `deploy` goes by theory, so each run has rows of its own."""
    expected = deployed(folder, case, {"w_star": W_STAR.tolist(), "noise_variance": NOISE**2})
    random, header = np.random.default_rng(seed), "x0,x1,x2,x3,x4,x5,y"
    for name in NAMES:
        x = random.normal(size=(1000, len(W_STAR)))
        rows = np.column_stack([x, x @ W_STAR + random.normal(0, NOISE, len(x))])
        np.savetxt(folder / f"{name}.csv", rows, "%.9g", ",", header=header, comments="")
    starts_s = 0.02 * CASES[case][1].get("send_every", 1) * random.random(len(NAMES))
    error = estimates(folder / "fleet", folder, "20ms", starts_s) - W_STAR
    return (error**2).sum(axis=2).mean(axis=1), *expected


def by_a_plain_loop(starts, random, trials=50):
    """The MSD of a ring whose nodes start then, in samples, and send with every tenth of theirs."""
    w, sent, msd = np.zeros((6, trials, 6)), {}, np.zeros(1000)
    for _, k, i in sorted((starts[k] + i, k, i) for k in range(6) for i in range(1000)):
        x = random.normal(size=(trials, 6))
        error = (x * (W_STAR - w[k])).sum(axis=1) + random.normal(0, NOISE, trials)
        psi = w[k] + 0.1 * x * error[:, None]
        if i % 10 == 0:
            sent[k] = psi
        w[k] = np.mean([psi, *(sent[n] for n in ((k - 1) % 6, (k + 1) % 6) if n in sent)], axis=0)
        msd[i] += np.square(w[k] - W_STAR).sum() / (6 * trials)
    return msd


@pytest.mark.long
def test_deploy_allows_for_nodes_that_do_not_send_in_the_same_samples(tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    msd = np.mean([by_a_plain_loop(10 * random.random(6), random) for _ in range(12)], axis=0)
    ending = msd[750:].mean()
    data = {"w_star": W_STAR.tolist(), "noise_variance": NOISE**2}
    tables, expected_db, expected_after = deployed(tmp_path, "seldom", data)
    assert expected_db == pytest.approx(10 * np.log10(ending), abs=0.4)
    assert expected_after == pytest.approx((msd <= ending * 10**0.1).argmax(), rel=0.15)

    together = by_a_plain_loop(random.random(6), random, trials=300)
    said = deploy(tmp_path / "fleet.toml", tmp_path / "again").stdout
    after = int(re.search(r"or \S+ dB, settled after (\d+).*send at once", said)[1])
    assert after == pytest.approx((together <= together[750:].mean() * 10**0.1).argmax(), rel=0.1)

    monkeypatch.setattr(disk_array, "_CHUNK_BYTES", 700)
    in_pieces = expectation(fleet_of(difflms.Scenario.load(tables)).plan)
    assert in_pieces.settles_after == expected_after


@pytest.mark.long
def test_a_fleet_does_what_deploy_expects(tmp_path):
    msd, tables, expected_db, _ = run_on_raw_readings(tmp_path, "raw")
    assert 10 * np.log10(msd[750:].mean()) == pytest.approx(expected_db, abs=1)
    # One run's noise spans the last dB, so which dip first enters it depends on the nodes' phases.
    # The pace of learning is therefore held against the lab's where the curve is still steep.
    lab_db = difflms.simulate(tables | {"in_step": False}).measured_db
    reached = (10 * np.log10(msd) < expected_db + 6).argmax()
    assert reached == pytest.approx((lab_db < expected_db + 6).argmax(), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_on_average_a_fleet_settles_where_and_when_deploy_says(tmp_path_factory, case):
    runs = [
        run_on_raw_readings(folder, case)
        if case == "raw"
        else run_on_synthetic_rows(folder, case, seed)
        for seed, folder in enumerate(map(tmp_path_factory.mktemp, [case] * RUNS))
    ]
    msd, (*_, expected_db, expected_after) = np.mean([run[0] for run in runs], axis=0), runs[0]
    ending_db = 10 * np.log10(msd[750:].mean())
    after = (10 * np.log10(msd) <= ending_db + 1).argmax()
    print(f"{case} | {expected_db} | {ending_db:.1f} | {expected_after:.0f} | {after}")
    assert ending_db == pytest.approx(expected_db, abs=1)
    assert after == pytest.approx(expected_after, rel=0.25)
