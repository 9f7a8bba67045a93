import re
import socket
import termios
from contextlib import closing

import numpy as np
import pytest

from difflms.device.bridge import open_learner
from difflms.device.learner import DeviceLearner
from difflms_node import wire
from difflms_node.agent import Agent, AgentConfig
from difflms_node.errors import InputError, RunError
from difflms_node.motes.framing import Deframer, frame
from difflms_node.motes.requests import REPLY, Command
from tests.embedded.devices import Noise, altered, cable, config, started

embedded = pytest.mark.embedded


def follow_the_python_agent(device, settings, iterations, most_arrivals=3):
    """Both get the same samples, gaps, and ψ that are late, repeated, or from strangers."""
    agent, rng, m = Agent(settings), np.random.default_rng(0), settings.dimension
    for i in range(iterations):
        sample = (rng.normal(size=(m, 1)), rng.normal(size=1)) if rng.random() < 0.9 else None
        got, due = (np.frombuffer(a.adapt(i, sample) or b"") for a in (device, agent))
        np.testing.assert_allclose(got, due, atol=1e-5)
        for _ in range(rng.integers(most_arrivals + 1)):
            sender, age, restarts = map(int, rng.integers([len(settings.senders) + 2, 6, 2]))
            stamp = (sender, i // 40 + restarts, max(i - age, 0), 10**18)
            psi = wire.Message(wire.PSI, 99, *stamp, 8, rng.normal(size=m).tobytes())
            assert device.receive(i, psi) == agent.receive(i, psi)
        got, due = device.combine(i), agent.combine(i)
        assert (got.used, got.state, got.w.shape) == (due.used, due.state, due.w.shape)
        np.testing.assert_allclose(
            np.append(got.w, got.error), np.append(due.w, due.error), atol=1e-5
        )


@embedded
@pytest.mark.parametrize(
    "settings",
    [
        config(10, 8),
        config(1, 0),
        config(rule="nlms", step_size=0.5, stale_after=None),
        config(round_length=4, stale_after=0),
        config(restarted=True, round_length=2, stale_after=2**40),
        config(smoothing=0.1),
        config(smoothing=0.3, rule="nlms", restarted=True, round_length=3),
        config(smoothing=0.5, stale_after=0, self_weight=0.0),
        config(send_every=7, restarted=True),
    ],
    ids=["full", "least", "nlms", "rounds", "restarted", "smooth", "mixed", "selfless", "seldom"],
)
def test_a_device_learns_as_the_python_agent_does(host, settings):
    with open_learner(settings, host) as device:
        follow_the_python_agent(device, settings, 150)


@embedded
def test_a_restart_forgets_the_estimate_and_the_neighbours(host):
    with open_learner(config(), host) as device:
        follow_the_python_agent(device, config(), 50)
        device.receive(50, wire.Message(wire.PSI, 0, 1, 2**32 - 1, 50, 0, 8, bytes(24)))
        device.restart()
        follow_the_python_agent(device, config(), 20)


@embedded
def test_more_arrivals_in_an_iteration_than_there_are_request_numbers(host):
    with open_learner(config(), host) as device:
        follow_the_python_agent(device, config(), 4, most_arrivals=700)


@embedded
def test_noise_in_both_directions_changes_nothing(host):
    noisy = Noise(0.12)
    # A restarted node counts its combinations, so one that was carried out twice would show.
    settings = config(restarted=True)
    with cable(host, noisy) as path, open_learner(settings, path) as device:
        follow_the_python_agent(device, settings, 50)
    assert noisy.faults >= 10


@embedded
def test_an_iteration_takes_two_round_trips(host):
    traffic = bytearray()
    with (
        cable(host, lambda data: traffic.extend(data) or data) as path,
        open_learner(config(), path) as device,
    ):
        follow_the_python_agent(device, config(), 10)
    replies = {payload for payload in Deframer(999).feed(traffic) if payload[1] & REPLY}
    assert len(replies) == len([Command.HELLO, Command.CONFIGURE]) + 2 * 10


@embedded
def test_the_url_sets_the_lines_speed(host):
    with (
        cable(host) as path,
        open_learner(config(), f"{path}?baud=9600"),
        open(path, "rb", buffering=0) as terminal,  # noqa: PTH123
    ):
        assert termios.tcgetattr(terminal)[4] == termios.B9600


@embedded
def test_a_second_bridge_cannot_take_a_port_that_is_in_use(host):
    with (
        cable(host) as path,
        open_learner(config(), path),
        pytest.raises(RunError, match="nothing else is using it"),
    ):
        DeviceLearner(path, config(), patience_s=0.1)


@embedded
@pytest.mark.parametrize(
    ("settings", "advice"),
    [(config(11, 2), "M=11 NEIGHBOURS=8"), (config(3, 9), "M=10 NEIGHBOURS=9")],
)
def test_a_node_that_does_not_fit_is_refused_with_the_sizes_to_build(host, settings, advice):
    with pytest.raises(InputError, match=advice):
        DeviceLearner(host, settings)
    DeviceLearner(host, config()).close()  # The refusal let go of the line.


@embedded
def test_a_device_that_dies_is_named(host_program):
    with started(host_program) as (url, process), open_learner(config(), url) as device:
        device.adapt(0, None)
        process.kill()
        process.wait()
        with pytest.raises(RunError, match=f"lost device {url}"):
            device.combine(0)


@embedded
def test_a_device_that_loses_its_state_is_not_taken_for_one_at_zero(host):
    forget = []
    with (
        cable(host, lambda data: forget.pop() + data if forget else data) as path,
        open_learner(config(), path) as device,
    ):
        forget.append(frame(bytes([0, Command.CONFIGURE])))  # Refused, it leaves none in force.
        with pytest.raises(RunError, match=f"device {path} was reset"):
            device.adapt(0, None)


def test_an_absent_or_silent_device_is_named():
    with closing(socket.socket()) as port:
        port.bind(("127.0.0.1", 0))
        url = f"socket://127.0.0.1:{port.getsockname()[1]}"
        with pytest.raises(RunError, match=f"cannot open device {url}: Connection refused"):
            DeviceLearner(url, config(), patience_s=0.2)
        port.listen()
        with pytest.raises(RunError, match=rf"{url} did not answer HELLO in 0.3 s \(it sent no"):
            DeviceLearner(url, config(), patience_s=0.3)


def test_a_lines_echo_is_not_taken_for_a_device():
    with pytest.raises(RunError, match=r"did not answer HELLO .* other bytes came"):
        DeviceLearner("loop://", config(), patience_s=0.3)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "no port is named"),
        ("tcp://127.0.0.1:1", "protocol 'tcp' not known"),
        ("socket://127.0.0.1", "the host or the port is missing"),
        ("socket://127.0.0.1:port", "Port could not be cast"),
        ("loop://?baud=fast", "cannot read the option 'baud=fast'"),
        ("port?speed=9600", "cannot read the option 'speed=9600'"),
        (None, "gives this node no `device`"),
    ],
)
def test_a_bad_url_is_bad_input(url, cause):
    with pytest.raises(InputError, match=cause):
        open_learner(config(), url)


@pytest.mark.parametrize(
    ("settings", "lacking"),
    [
        ({"rule": "rls"}, "the rule 'rls'"),
        ({"rule": "huber", "parameters": {"threshold": 1.0}}, "the rule 'huber'"),
        ({"rule": "mine.py:Mine", "code_sha256": "ab" * 32}, "the rule 'mine.py:Mine'"),
        ({"rule": "lms", "code_sha256": "ab" * 32}, "the rule 'lms'"),
        ({"parameters": {"leak": 0.1}}, "the parameters {'leak': 0.1}"),
        ({"order": "cta"}, "the order 'cta'"),
        ({"combiner": "median"}, "the combiner 'median'"),
        (
            {"rule": "sign-error", "order": "consensus", "combiner": "adaptive"},
            "the rule 'sign-error' and the order 'consensus' and the combiner 'adaptive'",
        ),
    ],
)
@embedded
def test_a_device_refuses_by_name_what_it_lacks(host, settings, lacking):
    with pytest.raises(InputError, match=re.escape(f"device {host} lacks {lacking}. ")):
        DeviceLearner(host, config(**settings))


@embedded
def test_a_setting_that_the_bridge_has_never_heard_of_is_refused(host):
    class Later(AgentConfig):
        momentum: float = 0.0

    with pytest.raises(InputError, match=r"lacks the momentum 0\.5"):
        DeviceLearner(host, Later(**dict(config()), momentum=0.5))


@embedded
def test_a_device_without_smoothing_joins_only_the_runs_that_have_none(host_without_smoothing):
    with pytest.raises(InputError, match=r"lacks smoothing, and the scenario has smoothing = 0\.1"):
        open_learner(config(smoothing=0.1), host_without_smoothing)
    with open_learner(config(), host_without_smoothing) as device:
        follow_the_python_agent(device, config(), 20)


@embedded
def test_the_bridge_holds_back_the_psi_of_a_device_without_send_every(program_without_send_every):
    settings = config(send_every=3, smoothing=0.5)
    with started(program_without_send_every) as (url, _), open_learner(settings, url) as device:
        follow_the_python_agent(device, settings, 20)
        device.restart()
        follow_the_python_agent(device, settings, 20)


@embedded
def test_a_port_without_nlms_is_refused_by_name(tmp_path):
    program = altered(tmp_path, "agent.c", " || config->rule == DIFFLMS_NLMS", "")
    with started(program) as (url, _), pytest.raises(InputError, match="lack the rule 'nlms'"):
        open_learner(config(rule="nlms"), url)


def test_a_device_runs_one_trial():
    with pytest.raises(InputError, match="set trials = 1"):
        DeviceLearner("loop://", config(trials=2))
