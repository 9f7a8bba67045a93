"""Plans made by hand and at random, and short ways to run them."""

from itertools import cycle

import numpy as np

from difflms.plan import FORMAT, ChannelChange, Life, LinkPlan, NodePlan, Plan
from difflms.plan.channel import ChannelSpec
from difflms.record.disk_array import DiskArray
from difflms.record.schedule import schedule
from difflms.record.trace import Record, Trace
from difflms.scenario import Scenario
from difflms.scenario.planning import build_plan
from difflms.simulator.monte_carlo import simulate
from difflms.theory.transient import transient
from difflms_node.sources.spec import SyntheticSource

PERIOD_NS = 1000


def scenario_plan(name="paper", **settings):
    """Settings are given as `algorithm__step_size=0.1`."""
    dotted = {key.replace("__", "."): value for key, value in settings.items()}
    return build_plan(Scenario.load(name, dotted))


def random_plan(seed, *, coloured=False, rough=False, step_share=0.3, **changes):
    """A small directed network. A rough one has jitter, loss, cuts, kills and restarts.

    Step sizes are up to `step_share` of the paper's bound.
    """
    random = np.random.default_rng(seed)
    count, dimension = int(random.integers(1, 6)), int(random.integers(1, 4))
    w_star = tuple(random.normal(size=dimension))
    weights = random.uniform(0.2, 1, (count, count))
    weights *= (random.random((count, count)) < 0.6) | np.eye(count, dtype=bool)
    weights /= weights.sum(axis=0)

    def node(k):
        root = random.normal(size=(dimension, dimension))
        covariance = random.uniform(0.5, 1.5) * np.eye(dimension) + coloured * root @ root.T / 2
        source = SyntheticSource(
            seed=seed,
            node=f"n{k}",
            w_star=w_star,
            regressor_variance=np.trace(covariance) / dimension,
            covariance=covariance.tolist() if coloured else None,
            noise_variance=random.uniform(0.05, 0.3),
        )
        stop = int(random.integers(0, 25))
        lives = [
            (Life(),),
            (Life(stop=stop),),
            (Life(stop=stop), Life(start=stop + int(random.integers(0, 12)))),
        ][rough * random.integers(3)]
        bound = 2 / np.linalg.eigvalsh(covariance)[-1]
        return NodePlan(
            name=f"n{k}",
            step_size=step_share * random.uniform(0.2, 1) * bound,
            self_weight=weights[k, k],
            source=source,
            lives=lives,
        )

    def link(sender, receiver):
        channel = ChannelSpec(
            latency_ns=int(random.integers(0, 5)) * PERIOD_NS + PERIOD_NS // 4,
            jitter_ns=rough * 2 * PERIOD_NS,
            loss=rough * 0.3,
        )
        cut = (ChannelChange(at=15, channel=ChannelSpec(cut=True)),)
        return LinkPlan(
            sender=sender,
            receiver=receiver,
            weight=weights[sender, receiver],
            channel=channel,
            changes=cut if rough and random.random() < 0.2 else (),
        )

    fields = {
        "format": FORMAT,
        "seed": seed,
        "iterations": 60,
        "trials": 2,
        "dimension": dimension,
        "clock": "virtual",
        "period_ns": PERIOD_NS,
        "strategy": "delayed",
        "rule": "lms",
        "stale_after": [3, None][random.integers(2)] if rough else 50,
        "nodes": [node(k) for k in range(count)],
        "links": [link(int(a), int(b)) for a, b in np.argwhere(weights) if a != b],
    }
    return Plan(**fields | changes)


def sampling(plan, *gaps):
    """The nodes take these as their `sample_every`, in turn."""
    nodes = [
        node.model_copy(update={"source": node.source.model_copy(update={"sample_every": gap})})
        for node, gap in zip(plan.nodes, cycle(gaps))
    ]
    return plan.model_copy(update={"nodes": tuple(nodes)})


def record_of(used, state):
    return Record(DiskArray.of(np.asarray(used, "<i4")), DiskArray.of(np.asarray(state, "i1")))


def simulated(plan, record=None, **options):
    trace = Trace(plan)
    simulate(plan, schedule(plan).record if record is None else record, trace, **options)
    return trace


def predicted(plan, **options):
    return transient(plan, schedule(plan).record, **options)
