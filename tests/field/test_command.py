import json
import os
import signal
import time
from functools import partial

import numpy as np
import pytest

from tests.field.nodes import BASIC, lines, run


def await_saved(state, i):
    while json.loads(state.read_text())["i"] < i:
        time.sleep(0.02)


@pytest.mark.long
def test_three_nodes_reach_what_none_can_alone_through_a_kill(start, tmp_path_factory):
    folder, w_star = tmp_path_factory.mktemp("f"), np.array([1.0, -2.0, 0.5])
    random = np.random.default_rng(0)

    def launch(k, neighbours):
        flags = ["--name", k, "--target", "y", "--step-size", 0.05, "--wait", 60]
        flags += ["--listen", f"ipc://{folder}/{k}", "--state", folder / f"{k}.json"]
        flags += ["--features", "p,q,r", *(f"--neighbour=ipc://{folder}/{n}" for n in neighbours)]
        process = start(*flags)
        process.write("p,q,r,y\n")
        return process

    def feed(nodes, rounds):
        last = {}
        for turn in range(rounds):
            # Each node excites one coefficient, and node 2 samples a third as often.
            due = {k: node for k, node in nodes.items() if k != 2 or turn % 3 == 0}
            for k, node in due.items():
                x = np.eye(3)[k % 3] * random.normal()
                node.write(",".join(map(str, [*x, x @ w_star + random.normal(0, 0.01)])) + "\n")
            last |= {k: node.read() for k, node in due.items()}
        return last

    nodes = {k: launch(k, {0, 1, 2} - {k}) for k in range(3)} | {3: launch(3, [])}
    before = feed(nodes, 60)[1]
    await_saved(folder / "1.json", 60)
    nodes.pop(1).popen.kill()
    feed(nodes, 100)
    nodes[1] = launch(1, [0, 2])
    assert abs(before["w"][1] - w_star[1]) > 0.2
    assert feed(nodes, 1)[1]["i"] == 60
    last = feed(nodes, 2500)
    for k in range(3):
        np.testing.assert_allclose(last[k]["w"], w_star, atol=0.02)
    assert last[3]["w"] == [pytest.approx(1, abs=0.02), 0, 0]


@pytest.mark.long
def test_a_restart_after_sigkill_goes_on_from_the_saved_estimate(start, tmp_path):
    node = start(*BASIC, "--state", tmp_path / "s")
    node.write("x,y\n1,8\n1,8\n")
    assert [node.read()["w"] for _ in range(2)] == [[4], [6]]
    await_saved(tmp_path / "s", 2)
    node.popen.kill()
    assert lines(run(*BASIC, "--state", tmp_path / "s", rows="x,y\n1,8\n")) == [
        {"i": 2, "w": [7], "error": 2, "prediction": 6, "name": "a"}
    ]


def test_bad_rows_are_placed_and_counted_and_never_reach_w():
    done = run(
        *BASIC, rows="time;x;y\n0:00;1;2,5\n0:01;NaN;1\n0:02;oops;1\n0:03\n0:04;1;inf\nTotal;9;9\n"
    )
    assert done.returncode == 0
    assert [line["error"] for line in lines(done)] == [2.5, None, None, None]
    assert lines(done)[-1]["w"] == [1.25]
    assert "line 4, column 2 (x): 'oops'" in done.stderr
    assert "skipped 5 rows" in done.stderr


@pytest.mark.long
def test_a_growing_file_is_followed_through_a_restart_and_rotations(start, tmp_path):
    log, flags = tmp_path / "log.csv", [*BASIC, "--state", tmp_path / "s"]
    node = start(*flags, "--follow", log)
    node.await_remark("waiting for")
    with log.open("w", buffering=1) as file:
        file.write("x,y\n0,1\n0,2")
        assert node.read()["error"] == 1
        file.write("5\n")
        assert node.read()["error"] == 25
        node.popen.terminate()
        assert node.popen.wait() == 0
        file.write("0,3\n")
    node = start(*flags, "--follow", log)
    assert node.read() == {"i": 2, "w": [0], "error": 3, "prediction": 0, "name": "a"}
    log.rename(tmp_path / "log.1")
    log.write_text("y,x\n4,0\n")
    assert node.read()["error"] == 4
    log.write_text("x,y\n0,5\n0,6\n")
    assert [node.read()["error"] for _ in range(2)] == [5, 6]
    log.write_text("0,7\n")
    assert node.read()["error"] == 7


@pytest.mark.long
def test_a_serial_port_with_no_header_is_read_until_it_is_unplugged(start):
    device, port = os.openpty()
    node = start(*BASIC, "--serial", os.ttyname(port), "--columns", "x,y")
    node.await_remark("baud")
    os.write(device, b"Sensor v2 ready\r\n1,2\r\n")
    assert node.read() == {"i": 0, "w": [1], "error": 2, "prediction": 0, "name": "a"}
    os.close(port)
    os.close(device)
    assert node.popen.wait() == 1
    node.await_remark("error: lost the serial port")


@pytest.mark.long
def test_flags_override_a_config_file_saved_on_windows(tmp_path):
    config = 'name = "a"\r\ntarget = "y"\r\nstep_size = 9\r\nfile = "r.csv"\r\nmissing = [-200]\r\n'
    (tmp_path / "node.toml").write_bytes(config.encode("utf-16"))
    (tmp_path / "r.csv").write_text("x,y\n1,2\n-200,1\n")
    done = run("--config", tmp_path / "node.toml", "--step-size", 0.25)
    assert [line["w"] for line in lines(done)] == [[0.5], [0.5]]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (BASIC[:4], "--step-size is needed"),
        ([*BASIC, "--step-size", "-1"], "--step-size is '-1', but should be greater than 0"),
        ([*BASIC, "--target", "yy"], "no column 'yy'. Did you mean 'y'?"),
        ([*BASIC, "--features", "x,y"], "not the target"),
        ([*BASIC, "--listen", "tcp://0.0.0.0:5601"], "--keys"),
        ([*BASIC, "--neighbour", "127.0.0.1"], "should look like tcp://HOST:PORT"),
        ([*BASIC, "--keys", "k", "--neighbour", "ipc://b"], "write NAME=ipc://b"),
        ([*BASIC, "--serial", "absent"], "cannot open the serial port absent"),
        ([*BASIC, "--reconnect"], "--reconnect is for --serial"),
        ([*BASIC, "--parameter", "leak"], "should look like KEY=VALUE"),
        ([*BASIC, "--coordinator", "ipc://c"], "does not go with --coordinator"),
        (
            ["--config", "node.toml"],
            "node.toml: stepsize is not a setting. Did you mean step_size?",
        ),
    ],
)
def test_bad_input_exits_2_with_the_fix(tmp_path, flags, message):
    (tmp_path / "node.toml").write_text("stepsize = 1")
    done = run(*flags, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.long
def test_divergence_exits_1_with_a_step_size_to_try():
    done = run(*BASIC, rows="x,y\n" + "10,1\n" * 50)
    assert done.returncode == 1
    assert "node 'a', sample 3: the estimate diverged" in done.stderr
    assert "below 0.01" in done.stderr


@pytest.mark.parametrize(
    ("ending", "status"), [(signal.SIGTERM, 0), (signal.SIGINT, 130), (None, 0)]
)
def test_signals_and_a_closed_pipe_end_it_quietly(start, ending, status):
    as_a_background_job = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    node = start(*BASIC, "--features", "x", preexec_fn=as_a_background_job)
    node.write("x,y\n1,2\n")
    node.read()
    if ending is None:
        node.popen.stdout.close()
        node.write("1,2\n")
    else:
        node.popen.send_signal(ending)
    assert (node.popen.wait(), node.popen.stderr.read()) == (status, "")


@pytest.mark.long
@pytest.mark.parametrize(
    "greeting",
    ["booting, please wait", "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)", "a,b,c"],
)
def test_a_greeting_is_not_taken_for_a_header(greeting):
    done = run(*BASIC, "--columns=p,q,y", rows=f"{greeting}\n1,0,4\n0,1,6\n")
    assert lines(done)[-1]["w"] == [2, 3], done.stderr


@pytest.mark.parametrize(
    ("flags", "rows"), [([], "p,q,y\nERR,2,3\n"), (["--columns=p,q,y"], "@1,2,3\n")]
)
def test_one_bad_cell_in_the_first_row_does_not_lose_a_feature(flags, rows):
    assert lines(run(*BASIC, *flags, rows=rows + "1,0,4\n0,1,6\n"))[-1]["w"] == [2, 3]


@pytest.mark.long
@pytest.mark.parametrize("columns", ["x,y", "p,q,r,y"])
def test_names_that_do_not_fit_the_rows_are_refused(columns):
    done = run(*BASIC, "--columns", columns, rows="1,2,3\n2,1,3\n")
    assert done.returncode == 2 and "rows of 3 cells, which cannot be the columns" in done.stderr


@pytest.mark.long
def test_a_dead_channel_is_named_while_the_node_runs(start):
    node = start(*BASIC)
    node.write("p,q,y\n1,2,3\nNA,NA,3\n" + "1,NA,3\n" * 49)
    node.await_remark("for lack of ['q']")


def test_a_neighbour_that_is_not_heard_in_time_is_named(tmp_path_factory):
    endpoint = f"ipc://{tmp_path_factory.mktemp('f')}/nobody"
    assert f"without {endpoint}" in run(*BASIC, "--neighbour", endpoint, "--wait=0.1").stderr
