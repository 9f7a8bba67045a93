import numpy as np
import pytest

from difflms_node import wire
from difflms_node.agent import Agent, AgentConfig
from difflms_node.live.plain_lms import PlainLMS

CONFIG = AgentConfig(
    dimension=3, step_size=0.1, self_weight=0.5, senders=(4, 7), weights=(0.3, 0.2), stale_after=2
)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"trials": 5, "send_every": 3},
        {"self_weight": 0, "weights": (0.6, 0.4)},
        {"senders": (), "weights": ()},
    ],
    ids=str,
)
def test_it_does_what_the_agent_does_with_gaps_in_the_samples_and_the_messages(changes):
    config, random = CONFIG.model_copy(update=changes), np.random.default_rng(0)
    learners = PlainLMS(config), Agent(config)
    for i in range(200):
        sample = random.normal(size=(3, config.trials)), random.normal(size=config.trials)
        sample = sample if random.random() < 0.8 else None
        quick, general = (np.frombuffer(learner.adapt(i, sample) or b"") for learner in learners)
        np.testing.assert_allclose(quick, general, rtol=0, atol=1e-12)
        for sender in (each for each in config.senders if random.random() < 0.3):
            values = random.normal(size=3 * config.trials).tobytes()
            for learner in learners:
                learner.receive(i, wire.Message(wire.PSI, 0, sender, 0, i, 0, 8, values))
        quick, general = (learner.combine(i) for learner in learners)
        np.testing.assert_allclose(quick.w, general.w, rtol=0, atol=1e-12)
        np.testing.assert_allclose(quick.error, general.error, rtol=0, atol=1e-12)
        assert (quick.used, quick.state) == (general.used, general.state)


def test_every_setting_of_an_agent_is_either_followed_or_not_covered():
    others = {"rule": "nlms", "order": "cta", "combiner": "median", "smoothing": 0.5}
    others |= {"round_length": 2, "restarted": True, "code_sha256": "ab" * 32}
    assert PlainLMS.covers(CONFIG)
    assert not any(
        PlainLMS.covers(CONFIG.model_copy(update=dict([each]))) for each in others.items()
    )
    of_other_rules = {"parameters", "same_as", "message_length", "index", "nodes"}
    of_other_rules |= {"name", "seed", "out_degree", "selective", "keep_alive", "queued"}
    followed = {"trials", "send_every", *CONFIG.model_fields_set}
    assert set(AgentConfig.model_fields) == {*others, *of_other_rules, *followed}
