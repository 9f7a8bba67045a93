import json
import resource
import shutil
import signal

import numpy as np
import pytest

from difflms_node import InputError, Node
from tests.field.nodes import BASIC, W_STAR, draw
from tests.support import wait_for


def recorded(path):
    """Each line must be whole."""
    files = [file for file in (path.with_name(f"{path.name}.old"), path) if file.exists()]
    return [json.loads(line) for file in files for line in file.read_text().splitlines()]


def samples(path):
    return [line for line in recorded(path) if "i" in line]


def test_the_record_is_bounded_and_keeps_the_newest_samples(tmp_path):
    path, bound, largest = tmp_path / "a.jsonl", 1 << 17, 0
    with Node("a", step_size=0.05, record=path, record_bytes=bound) as node:
        for i, row in enumerate(draw(3000)):
            w = node.step(row[:-1], row[-1])
            if i % 50 == 0:
                largest = max(largest, sum(file.stat().st_size for file in tmp_path.iterdir()))
    kept = samples(path)
    assert bound // 2 < largest <= bound
    assert [line["i"] for line in kept] == list(range(3000 - len(kept), 3000))
    np.testing.assert_allclose(kept[-1]["w"], w, rtol=1e-6)
    assert "difflms-record" in json.loads(path.read_text().splitlines()[0])


def test_a_full_disk_costs_the_record_and_no_learning(tmp_path, monkeypatch, caplog):
    path, rows, usage = tmp_path / "a.jsonl", draw(900), shutil.disk_usage(tmp_path)
    with Node("a", step_size=0.05, record=path) as node, Node("a", step_size=0.05) as twin:
        for i, row in enumerate(rows):
            if i in (300, 600):
                free = usage._replace(free=0) if i == 300 else usage
                monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free: free)
            np.testing.assert_array_equal(
                node.step(row[:-1], row[-1]), twin.step(row[:-1], row[-1])
            )
    kept = {line["i"] for line in samples(path)}
    assert kept >= {0, *range(600, 900)} and 400 not in kept
    assert caplog.text.count("cannot record") == 1


@pytest.mark.long
def test_a_write_that_fails_half_way_leaves_whole_lines(start, tmp_path):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))

    path = tmp_path / "a.jsonl"
    flags = ["--step-size", 0.05, "--features", "p,q,r", "--every", 1000, "--record", path]
    node = start(*BASIC, *flags, preexec_fn=limit)
    rows = "p,q,r,y\n" + "".join(",".join(map(str, row)) + "\n" for row in draw(1000))
    output, remarks = node.popen.communicate(rows)
    assert node.popen.returncode == 0 and "cannot record" in remarks
    np.testing.assert_allclose(json.loads(output.splitlines()[-1])["w"], W_STAR, atol=0.05)
    assert 0 < len(samples(path)) < 1000


@pytest.mark.long
def test_after_sigkill_the_record_and_the_learning_go_on(start, tmp_path):
    path, state = tmp_path / "a.jsonl", tmp_path / "a.json"
    flags = [*BASIC, "--features", "x", "--record", path, "--state", state]
    node = start(*flags)
    node.write("x,y\n" + "1,2\n" * 20)
    wait_for(lambda: path.exists() and b'"i":19' in path.read_bytes(), "the record of an idle node")
    wait_for(lambda: json.loads(state.read_text())["i"] == 20, "its state")
    node.popen.kill()
    node.popen.wait()
    with path.open("a") as file:
        file.write('{"i":20,"t"')
    start(*flags).popen.communicate("x,y\n1,2\n")
    assert [line["i"] for line in samples(path)] == list(range(21))
    assert abs(samples(path)[-1]["error"]) < 1e-5
    assert len({line["life"] for line in recorded(path) if "life" in line}) == 2


def test_another_file_is_never_recorded_over(tmp_path):
    (data := tmp_path / "rows.csv").write_text("x,y\n1,2\n")
    with pytest.raises(InputError, match="is no record"):
        Node("a", step_size=0.1, record=data)
    with pytest.raises(InputError, match="another file than the state"):
        Node("a", step_size=0.1, record=tmp_path / "a", state=tmp_path / "a")
    assert data.read_text() == "x,y\n1,2\n"
    with Node("a", step_size=0.1, record=tmp_path / "a.jsonl") as node:
        node.step([1.0], 2.0)
    with pytest.raises(InputError, match="record of node 'a'"):
        Node("b", step_size=0.1, record=tmp_path / "a.jsonl")
