"""A small network that stands for a large one, and a short run that stands for a long one."""

from bisect import bisect_left
from collections import Counter
from typing import NamedTuple

import numpy as np

from difflms.authoring import landmarks
from difflms.plan import Life, LinkPlan, Plan
from difflms_node.agent import AgentConfig
from difflms_node.sources.spec import SyntheticSource

_MOST_NODES = 32


class Part(NamedTuple):
    whole: Plan
    plan: Plan
    """Each of its iterations, here called a step, is a round of the whole."""
    nodes: list[int]
    """Their numbers in the whole."""
    rounds: list[int]
    """The round of the whole that each step stands for."""
    configs: list[AgentConfig]
    """Those that its nodes have in the whole."""


def part_of(whole: Plan) -> Part:
    """Each node keeps all its links. Those from outside the part come from another of its nodes."""
    numbers = chosen_nodes(whole)
    places = {number: place for place, number in enumerate(numbers)}
    nodes = [whole.nodes[number] for number in numbers]
    links = [link for link in whole.links if link.receiver in places]

    def round_of(iteration: int) -> int:
        return -(-iteration // whole.round_length)

    events = [change.at for link in links for change in link.changes]
    events += [at for node in nodes for life in node.lives for at in (life.start, life.stop) if at]
    rounds = landmarks.rounds_to_try(whole, len(links), set(map(round_of, events)))

    def step_of(iteration: int) -> int:
        return bisect_left(rounds, round_of(iteration))

    def shortened(life: Life) -> Life:
        return Life(start=step_of(life.start), stop=life.stop and step_of(life.stop))

    def moved(link: LinkPlan) -> LinkPlan:
        receiver = places[link.receiver]
        stand_in = (receiver + 1 + link.sender % (_MOST_NODES - 1)) % _MOST_NODES
        changes = tuple(each.model_copy(update={"at": step_of(each.at)}) for each in link.changes)
        ends = {"sender": places.get(link.sender, stand_in), "receiver": receiver}
        return link.model_copy(update=ends | {"changes": changes})

    nodes = [node.model_copy(update={"lives": tuple(map(shortened, node.lives))}) for node in nodes]
    nodes = [node.model_copy(update={"counted": True}) for node in nodes]
    fit = whole.fit
    if fit is not None:
        fit = fit.model_copy(update={"surveys": tuple(fit.surveys[k] for k in numbers)})
    elif not whole.synthetic:  # The files may be on other hosts.
        nodes = [node.model_copy(update={"source": _made_up(whole, node.name)}) for node in nodes]
    plan = whole.model_copy(
        update={
            "iterations": len(rounds),
            "trials": min(whole.trials, 2),
            "clock": "virtual",
            "reference": "own",
            "period_ns": whole.period_ns * whole.round_length,
            "round_length": 1,
            "send_every": 1,
            "radio": None,
            "stale_after": whole.stale_after and whole.stale_after // whole.round_length,
            "keep_alive": whole.keep_alive and max(whole.keep_alive // whole.round_length, 1),
            "nodes": tuple(nodes),
            "links": tuple(map(moved, links)),
            "fit": fit,
        }
    )
    configs = whole.agent_configs()
    return Part(whole, plan, numbers, rounds, [configs[number] for number in numbers])


def extremes(plan: Plan) -> list[int]:
    """A node with the most neighbours and one with the fewest, at best the last that never dies."""
    degrees = Counter(link.receiver for link in plan.links)
    nodes = sorted(range(len(plan.nodes)), key=lambda k: (plan.nodes[k].lives != (Life(),), -k))
    found = [pick(nodes, key=degrees.__getitem__) for pick in (max, min)]
    lasting = plan.nodes[found[0]].lives == (Life(),)
    return list(dict.fromkeys(found if lasting else [*found, nodes[0]]))


def chosen_nodes(plan: Plan) -> list[int]:
    count = len(plan.nodes)
    mortal = [k for k, node in enumerate(plan.nodes) if node.lives != (Life(),)]
    named = [number for number in landmarks.numbers_in(plan) if number < count]
    spread = np.linspace(0, count - 1, _MOST_NODES).round().astype(int).tolist()
    wanted = dict.fromkeys([*extremes(plan), *mortal[:4], *named[: _MOST_NODES // 2], *spread])
    return sorted(list(wanted)[:_MOST_NODES])


def _made_up(plan: Plan, node: str) -> SyntheticSource:
    return SyntheticSource(
        seed=plan.seed,
        node=node,
        w_star=(1.0,) * plan.dimension,
        regressor_variance=1 / plan.dimension,
        noise_variance=0.1,
    )
