"""Field nodes that publish less often than they sample."""

from contextlib import closing

import numpy as np
import pytest

from tests.field.nodes import ANY_PORT, BASIC, W_STAR, Network, draw, node, run, teach_two_processes
from tests.field.test_silence import WATCH, Tap, say


def messages(tap, last_stamp):
    """By their stamps, without repeats and keep-alives."""
    heard = {}
    while last_stamp not in heard:
        stamp, _, values = tap.read()
        if values:
            heard[stamp] = values
    return heard


def test_every_nth_psi_goes_out_and_then_the_last():
    rows, w, psis = draw(25), np.zeros(3), []
    rows[10, -1] = np.nan
    options = {"step_size": 0.1, "features": [*"pqr"], "guard": False, "send_every": 10}
    with node("a", listen=ANY_PORT, **options) as a, closing(Tap(a.endpoint)) as tap:
        tap.read()
        for *x, d in rows:
            psis.append(w := w + 0.1 * np.nan_to_num(d - w @ x) * np.array(x))
            np.testing.assert_allclose(a.step(x, d), w)
        a.close()
        heard = messages(tap, 25)
    heard.pop(0, None)
    assert list(heard) == [1, 11, 21, 25]
    np.testing.assert_allclose(list(heard.values()), [psis[i] for i in (0, 10, 20, 24)])


def test_a_selective_rules_newest_message_waits_for_its_turn(tmp_path):
    (tmp_path / "watch.py").write_text(WATCH)
    options = {"rule": f"{tmp_path}/watch.py:Watch", "features": [*"pqr"], "guard": False}
    with node("a", listen=ANY_PORT, send_every=3, **options) as a, closing(Tap(a.endpoint)) as tap:
        tap.read()
        for d in (0, 4, 5, 0, 0, 0, 0, 6, 0, 7, 8, 0):
            say(a, d)
        a.close()
        assert [values[0] for values in messages(tap, 3).values()] == [5, 7, 8]


@pytest.mark.long
def test_two_processes_learn_together_by_a_flag_and_by_a_file(start, tmp_path):
    (tmp_path / "node.toml").write_text("send_every = 3")
    flags = [["--send-every", 3], ["--config", tmp_path / "node.toml"]]
    teach_two_processes(start, tmp_path, flags.__getitem__, within=0.01)


def test_zero_is_refused():
    done = run(*BASIC, "--send-every", 0)
    assert done.returncode == 2 and "--send-every is '0'" in done.stderr


@pytest.mark.long
@pytest.mark.parametrize(
    ("seen", "options"),
    [(np.eye(3), {"step_size": 0.02}), (np.ones((3, 3)), {"combiner": "adaptive"})],
    ids=["one-feature-each", "adaptive"],
)
def test_sound_neighbours_are_not_blamed_for_being_heard_seldom(seen, options):
    network = Network([[1], [0, 2], [1]], send_every=10, **options)
    for rows in zip(*(draw(2200, k) for k in range(3)), strict=True):
        for k, row in enumerate(rows):
            network.step(
                k, np.append(row[:-1] * seen[k], row[-1] - row[:-1] * (1 - seen[k]) @ W_STAR)
            )
            assert not network.dissenters(k) and not network.nodes[k].shunned
    assert network.distance(0) < 0.05
