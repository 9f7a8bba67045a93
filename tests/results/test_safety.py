"""Nothing that was saved is lost or changed, and no result shows another run's data."""

import json
import os
import resource
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import difflms
from difflms.results import staging
from difflms.results.folder import claimed
from difflms.results.journal import read_journal
from tests.support import DIFFLMS, ROOT, difflms_command, wait_for
from tests.testbed.rig import RING, ring

STORED = ROOT / "tests" / "formats" / "2"


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(STORED / "result", tmp_path / "old")


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "ring.toml").write_text(RING)
    return tmp_path / "ring.toml"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def limited(kind, most):
    return {"preexec_fn": lambda: resource.setrlimit(kind, (most, most))}


def test_a_result_never_reads_the_run_that_replaced_its_folder(old):
    kept = difflms.load(old)
    curve = kept.measured_db.copy()
    new = difflms.simulate(ring(network__nodes=7), out=old, force=True)
    assert new.path == old and new.w.shape == (300, 7, 3)
    assert not (old / staging.FOLDER).exists()
    np.testing.assert_array_equal(kept.measured_db, curve)
    for read in (lambda: kept.w, lambda: kept.array("node_msd"), kept.plot):
        with pytest.raises(difflms.RunError, match=f"{old} was replaced"):
            read()
    shutil.rmtree(old)
    with pytest.raises(difflms.RunError, match="replaced or removed"):
        _ = new.w


def test_a_result_outlives_a_replacement_by_the_very_same_data(old, tmp_path):
    kept = difflms.load(old)
    w = kept.w
    shutil.copyfile(old / "trace.npz", tmp_path / "copy").replace(old / "trace.npz")
    np.testing.assert_array_equal(kept.w, w)


def test_a_recovered_run_keeps_its_own_rows(tmp_path):
    folder = shutil.copytree(STORED / "cut-short", tmp_path / "run")
    kept = difflms.load(folder)
    w = kept.w
    (folder / "journal" / "w.bin").unlink()
    (folder / "journal" / "w.bin").write_bytes(bytes(w.nbytes))
    np.testing.assert_array_equal(kept.w, w)


@pytest.mark.parametrize("force", [False, True])
def test_of_many_claims_at_once_one_alone_succeeds(tmp_path, force):
    together = threading.Barrier(8)

    def claims(_):
        together.wait()
        try:
            with claimed(tmp_path / "out", "", force=force):
                together.wait()
                return "ours"
        except difflms.InputError as error:
            together.wait()
            return str(error).partition(" to ")[0]

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(claims, range(8))) == ["another run is writing"] * 7 + ["ours"]


@pytest.mark.long
@pytest.mark.parametrize("command", ["simulate", "run", "theory", "compare"])
def test_a_second_command_is_refused_the_folder_even_with_force(scenario, old, command):
    before = contents(old)
    with claimed(old, "", force=True):
        done = difflms_command(command, scenario, "--out", old, "--force")
    assert done.returncode == 2 and f"another run is writing to {old}" in done.stderr
    assert contents(old) == before


def test_a_claim_ends_with_its_process(tmp_path):
    code = (
        "import os, pathlib, sys; from difflms.results.folder import claimed\n"
        "with claimed(pathlib.Path(sys.argv[1]), ''): os._exit(9)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path], check=False).returncode == 9
    assert any(tmp_path.iterdir())
    with claimed(tmp_path, ""):
        pass
    assert not any(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "most_bytes"),
    [("simulate", 20_000), ("simulate", 1_000_000), ("run", 20_000), ("compare", 20_000)],
)
@pytest.mark.usefixtures("no_bytecode")
def test_force_on_a_disk_that_is_too_small_keeps_the_old_results(
    scenario, old, command, most_bytes
):
    if command == "compare":
        difflms.compare(ring(iterations=20), out=old, force=True)
    before = contents(old)
    small = limited(resource.RLIMIT_FSIZE, most_bytes)
    done = difflms_command(command, scenario, "--out", old, "--force", **small)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert "could not be written" in done.stderr and "File too large" in done.stderr
    assert contents(old) == before


@pytest.mark.long
def test_a_forced_run_that_is_killed_leaves_both_runs(scenario, old):
    before, staged = contents(old), old / staging.FOLDER
    flags = ["--set=iterations=1000000", "--out", old, "--force"]
    with subprocess.Popen([DIFFLMS, "run", scenario, *flags], stderr=subprocess.DEVNULL) as run:
        try:
            # An iteration counts once every array has it, and they are written one by one.
            wait_for(lambda: (kept := read_journal(staged)) and len(kept[1]), "the first rows")
        finally:
            run.kill()
    assert contents(old).items() >= before.items()
    with pytest.warns(UserWarning, match=f"earlier results.*what it has is in {staged}"):
        assert difflms.load(old).summary == json.loads(before["summary.json"])
    recovered = difflms.load(staged)
    assert recovered.status == "incomplete" and len(recovered.w)
    assert len(difflms.simulate(ring(iterations=9), out=old, force=True).w) == 9
    assert not staged.exists()


def test_no_flipped_bit_in_the_arrays_file_changes_what_is_loaded(old):
    whole, sound = (old / "trace.npz").read_bytes(), difflms.load(old)
    arrays = {name: sound.array(name) for name in (*sound.trace.arrays, *sound.predicted)}
    rng = np.random.default_rng(0)
    # The first member's header, the directory at the end, and the numbers between them.
    places = [*range(0, 200, 3), *range(-600, 0, 3), *rng.integers(len(whole), size=40)]
    refused = 0
    for place in places:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        (old / "trace.npz").write_bytes(damaged)
        try:
            loaded = difflms.load(old)
        except difflms.InputError as error:
            assert "trace.npz is damaged" in str(error)
            refused += 1
            continue
        for name, values in arrays.items():
            np.testing.assert_array_equal(loaded.array(name), values)
    assert refused > len(places) / 2


def test_a_summary_that_lacks_a_key_names_it(old):
    summary = json.loads((old / "summary.json").read_text())
    del summary["links"][1]["sent"]
    (old / "summary.json").write_text(json.dumps(summary))
    with pytest.raises(difflms.InputError, match=r"summary\.json is damaged: 'links\.1\.sent' is"):
        difflms.load(old)


def test_data_in_a_folder_whose_name_is_not_utf_8_are_named_before_any_work(tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "own-data", tmp_path / os.fsdecode(b"caf\xe9"))
    scenario = difflms.Scenario.load(folder / "scenario.toml", {"iterations": 20})
    for engine in (difflms.simulate, difflms.run, difflms.compare):
        with pytest.raises(difflms.InputError, match=r"caf\\xe9/site-.*csv is not UTF-8"):
            engine(scenario, out=tmp_path / "out")
    assert difflms.simulate(scenario).status == "complete"


def test_a_limit_on_address_space_is_named(scenario, tmp_path):
    flags = ["--set=trials=50000", "--set=iterations=4000", "--out", tmp_path / "out"]
    done = difflms_command("simulate", scenario, *flags, **limited(resource.RLIMIT_AS, 300 << 20))
    assert done.returncode and "Traceback" not in done.stderr
    assert "`ulimit -v` allows this process only 315 MB" in done.stderr


@pytest.mark.long
@pytest.mark.usefixtures("no_bytecode")
def test_a_full_folder_for_temporary_files_is_named(scenario, tmp_path):
    flags = ["--set=trials=2000", "--set=iterations=400", "--out", tmp_path / "out"]
    small, env = limited(resource.RLIMIT_FSIZE, 1 << 20), os.environ | {"TMPDIR": str(tmp_path)}
    done = difflms_command("simulate", scenario, *flags, env=env, **small)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"cannot write temporary files in {tmp_path}: File too large" in done.stderr


@pytest.mark.long
def test_a_forced_run_that_stops_early_replaces_nothing(old, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from difflms_node import Algorithm\n"
        "class Mine(Algorithm):\n"
        "    def send(self, node, psi):\n"
        "        assert node.i < 70\n"
        "        return psi\n"
    )
    before, staged = contents(old), old / staging.FOLDER
    failing = ring(algorithm__rule=f"{tmp_path}/mine.py:Mine")
    with pytest.warns(UserWarning, match=f"stopped early, so it is kept in {staged}"):
        result = difflms.run(failing, out=old, force=True)
    assert (result.status, result.path, len(result.w)) == ("incomplete", staged, 70)
    assert contents(old) == before and difflms.load(staged).summary == result.summary


@pytest.mark.long
def test_a_comparison_in_a_run_s_folder_says_that_the_run_is_still_there(old):
    with pytest.warns(UserWarning, match="still holds an earlier run too"):
        difflms.compare(ring(iterations=20), out=old, force=True)


@pytest.mark.long
@pytest.mark.parametrize("command", ["simulate", "run"])
@pytest.mark.usefixtures("no_bytecode")
def test_rows_that_cannot_be_shuffled_on_disk_are_not_cut_short(tmp_path, command):
    x = np.random.default_rng(0).normal(size=(20_000, 2))
    np.savetxt(tmp_path / "a.csv", x, delimiter=",", header="x,y", comments="", fmt="%.2f")
    data = 'files = "a.csv"\ntarget = "y"\nfeatures = ["x"]\nshuffle = true'
    (tmp_path / "s.toml").write_text(f"iterations = 9\n[algorithm]\nrule = 'rls'\n[data]\n{data}")
    small, env = limited(resource.RLIMIT_FSIZE, 319_000), os.environ | {"TMPDIR": str(tmp_path)}
    done = difflms_command(command, "s.toml", cwd=tmp_path, env=env, **small)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert f"cannot write temporary files in {tmp_path}" in done.stderr + done.stdout


def test_inputs_that_wait_in_a_folder_are_not_removed_by_the_run_that_reads_them(old):
    staged = shutil.copytree(STORED / "own-inputs", old / staging.FOLDER)
    with pytest.raises(difflms.InputError, match=f"reads files in {staged}"):
        difflms.simulate(staged / "scenario.toml", out=old, force=True)
    assert (staged / "inputs" / "algorithm.py").exists()
