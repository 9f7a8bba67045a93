"""From a Scenario to its Plan."""

from collections.abc import Callable, Sequence
from itertools import permutations

import numpy as np

from difflms.plan import FORMAT, ChannelChange, Life, LinkPlan, NodePlan, Plan, Size
from difflms.plan.channel import ChannelSpec
from difflms.scenario import limits, sources
from difflms.scenario.algorithm import Rule, checked_rule
from difflms.scenario.channels import ChannelResolver, matrix_names, out_of_step
from difflms.scenario.document import DEFAULT_ITERATIONS, DEFAULT_TRIALS, Scenario
from difflms.scenario.error_messages import blame, some
from difflms.scenario.events import LinkState, Timeline, build_timeline
from difflms.scenario.graph import Ends, Graph
from difflms.scenario.network import build_graph
from difflms.scenario.readers.matrices import Matrix, read_matrix
from difflms.scenario.reference import reference_of
from difflms.scenario.rhythm import rhythm_of
from difflms.scenario.schema import AlgorithmTable, NodeTable
from difflms.scenario.signals import for_each_node, synthetic_sources
from difflms.scenario.stamps import unheeded_stamps
from difflms.scenario.units import nanoseconds
from difflms.scenario.values import GENERATED_TOPOLOGIES, WEIGHT_RULES
from difflms.scenario.weights import by_rule, from_matrix
from difflms_node.algorithms.loading import Code
from difflms_node.algorithms.told import Identity
from difflms_node.errors import InputError
from difflms_node.sources.spec import Source
from difflms_node.values import Floats

_BYTES_IN_FLIGHT = 32


def build_plan(
    scenario: Scenario, *, check_files: bool = True, vet: Callable[[Size], None] | None = None
) -> Plan:
    """Reads no samples. Without `check_files`, opens no data file that a [[node]] names.

    `vet` may refuse the plan by its size, and is told each lower bound on that as it is known.
    """
    with blame(scenario.origin):
        plan = _plan(scenario, check_files, vet or (lambda _: None))
    return plan.model_copy(update={"described": plan.describe()})


def plan_again(scenario: Scenario, earlier: Plan) -> Plan:
    """For a scenario with the rule of an `earlier` plan, whose file is not read or run again."""
    return _plan(scenario, False, lambda _: None, earlier.code)


def _plan(
    scenario: Scenario, check_files: bool, vet: Callable[[Size], None], code: Code | None = None
) -> Plan:
    algorithm, period_ns = scenario.algorithm, nanoseconds(scenario.period)
    if scenario.direct and scenario.clock != "wall":
        raise InputError('direct: the virtual clock is kept by the proxy; add clock = "wall"')
    if scenario.direct and scenario.radio:
        raise InputError("radio: the air is kept by the proxy; remove [radio], or direct = true")
    trials = 1 if scenario.one_trial else scenario.trials or DEFAULT_TRIALS
    central = algorithm.strategy == "centralised"
    if scenario.network and (count := scenario.network.nodes):
        w_star = scenario.data.w_star
        least = len(w_star) if isinstance(w_star, list) else scenario.data.dimension or 1
        vet(Size(count, _all_pairs(count) if central else 0, least, trials))
    warnings: list[str] = []
    a = None
    if algorithm.weights not in WEIGHT_RULES:
        with blame("algorithm.weights"):
            a = read_matrix(algorithm.weights)
    graph, nodes, node_sources = _nodes(scenario, a, warnings)
    data_readings = sources.readings(node_sources) if check_files else []
    if check_files:
        warnings += unheeded_stamps([source for source in node_sources if source.kind == "file"])
    dimension, step_sizes = _dimension(node_sources[0]), _step_sizes(algorithm, nodes)
    cooperative = algorithm.strategy != "noncooperative"
    link_count = _all_pairs(len(nodes)) if central else len(graph.links) * cooperative
    degree = sum(receiver == nodes[0].name for _, receiver in graph.links)
    out_degree = sum(sender == nodes[0].name for sender, _ in graph.links)
    first = Identity(
        dimension=dimension,
        step_size=step_sizes[0],
        index=0,
        nodes=len(nodes),
        degree=len(nodes) - 1 if central else cooperative * degree,
        out_degree=len(nodes) - 1 if central else cooperative * out_degree,
        seed=scenario.seed,
        name=nodes[0].name,
    )
    rule = checked_rule(scenario, first, code)
    longest = max(dimension, rule.message_length)
    vet(Size(len(nodes), link_count, longest, trials))
    iterations = scenario.iterations or (0 if scenario.from_files else DEFAULT_ITERATIONS)
    timeline = build_timeline(scenario, graph, iterations)

    resolver = ChannelResolver(
        graph, period_ns, warnings=warnings, message_bytes=rule.message_bytes
    )
    if central:
        self_weights = np.full(len(nodes), 1 / len(nodes))
        links = [
            LinkPlan(sender=sender, receiver=receiver, weight=1 / len(nodes))
            for sender, receiver in permutations(range(len(nodes)), 2)
        ]
    else:
        with blame("algorithm.weights"):
            self_weights, weights = _weights(
                algorithm, a, graph, step_sizes, node_sources, warnings
            )
        links = _links(scenario, graph, weights, timeline, resolver)
    specs = [spec for link in links for spec in link.channels]
    resolver.review(specs)
    in_flight = sum(map(resolver.nominal_age, specs))
    limits.require_memory(_BYTES_IN_FLIGHT * in_flight, "tracking the messages in flight")
    foreseen = links
    if not central and any(event.unforeseen for event in scenario.event):
        events = [
            event for event in scenario.event if not (event.unforeseen and event.action == "set")
        ]
        earlier = build_timeline(scenario.model_copy(update={"event": events}), graph, iterations)
        foreseen = _links(scenario, graph, weights, earlier, resolver)
    rhythm = rhythm_of(scenario, rule, foreseen, len(nodes), resolver, warnings)
    weight_readings = [a.reading("as weights")] if a is not None and a.path else []

    return Plan(
        format=FORMAT,
        seed=scenario.seed,
        iterations=iterations,
        trials=trials,
        dimension=dimension,
        clock=scenario.clock,
        period_ns=period_ns,
        slowdown=_slowdown(scenario),
        direct=scenario.direct,
        strategy=algorithm.strategy,
        rule=rule.code.name,
        parameters=algorithm.parameters or {},
        code=rule.code if rule.code.sha256 else None,
        message_length=rule.message_length,
        message_bytes=rule.message_bytes,
        selective=rule.selective,
        order=algorithm.order,
        combiner=algorithm.combiner,
        smoothing=algorithm.smoothing,
        **rhythm._asdict(),
        nodes=[
            NodePlan(
                name=node.name,
                step_size=step_sizes[k],
                self_weight=self_weights[k],
                source=node_sources[k],
                position=graph.positions.get(node.name),
                lives=timeline.lives.get(node.name, [Life()]),
                device=node.device,
                counted=node.counted is not False,
            )
            for k, node in enumerate(nodes)
        ],
        links=links,
        events=[
            event
            for event in timeline.events
            if len(event.nodes) < 2 or (cooperative and not central)
        ],
        traces=resolver.traces,
        geographic=graph.geographic,
        standardize=scenario.from_files and scenario.data.standardize is not False,
        reference=reference_of(scenario.data, node_sources, dimension),
        readings=[*graph.readings, *weight_readings, *resolver.readings, *data_readings],
        warnings=list(dict.fromkeys(warnings + _idle_keys(scenario, graph, nodes, rule))),
    )


def _nodes(
    scenario: Scenario, a: Matrix | None, warnings: list[str]
) -> tuple[Graph, list[NodeTable], Sequence[Source]]:
    offered = sources.data_files(scenario)
    graph = build_graph(scenario, list(offered), matrix_names(scenario), warnings, weights=a)
    listed = {node.name: node for node in scenario.node}
    nodes = [listed.get(name) or NodeTable.model_construct(name=name) for name in graph.names]
    if all(node.counted is False for node in nodes):
        raise InputError("every node has counted = false, which leaves no MSD; count at least one")
    devices = [node.device for node in nodes if node.device]
    if shared := {device for device in devices if devices.count(device) > 1}:
        raise InputError(f"two nodes have the device {some(sorted(shared))}; give each its own")
    if scenario.from_files:
        return graph, nodes, sources.file_sources(scenario, nodes, offered, warnings)
    return graph, nodes, synthetic_sources(scenario, nodes, warnings)


def _step_sizes(algorithm: AlgorithmTable, nodes: list[NodeTable]) -> list[float]:
    common = algorithm.step_size
    listed = common if isinstance(common, list) else [common] * len(nodes)
    values = for_each_node("algorithm.step_size", listed, nodes)
    step_sizes = [
        value if node.step_size is None else node.step_size
        for node, value in zip(nodes, values, strict=True)
    ]
    if not any(step_sizes):
        raise InputError(
            "step_size: is zero at every node, so nothing would be learnt; raise it at one or more"
        )
    return step_sizes


def _all_pairs(nodes: int) -> int:
    limits.LINKS.check(nodes * (nodes - 1), f"the centralised strategy links all {nodes:,} nodes")
    return nodes * (nodes - 1)


def _weights(
    algorithm: AlgorithmTable,
    a: Matrix | None,
    graph: Graph,
    step_sizes: list[float],
    data: Sequence[Source],
    warnings: list[str],
) -> tuple[Floats, dict[Ends, float]]:
    """Each node's weight for itself, and that of each link that has one."""
    index = {name: place for place, name in enumerate(graph.names)}
    alone = algorithm.strategy == "noncooperative"
    linked = [] if alone and a is None else list(graph.links)
    senders, receivers = (
        np.array([[index[s], index[r]] for s, r in linked], np.intp).reshape(-1, 2).T
    )
    if a is None:
        own, weights = by_rule(str(algorithm.weights), senders, receivers, step_sizes, data)
    else:
        matrix = np.nan_to_num(a.lined_up(graph.names, warnings))
        own, weights = from_matrix(matrix, senders, receivers, graph.names, warnings)
        if alone:
            return np.ones(len(own)), {}
        if unused := np.count_nonzero(weights == 0):
            warnings.append(
                f"algorithm.weights: {unused:,} of the network's {len(linked):,} directed links "
                "have a weight of zero, and are left out"
            )
    return own, {ends: w for ends, w in zip(linked, weights.tolist(), strict=True) if w}


def _links(
    scenario: Scenario,
    graph: Graph,
    weights: dict[Ends, float],
    timeline: Timeline,
    resolver: ChannelResolver,
) -> list[LinkPlan]:
    transparent = scenario.direct or scenario.algorithm.strategy == "ideal"
    index = {name: place for place, name in enumerate(graph.names)}

    def channel(ends: Ends, state: LinkState) -> ChannelSpec:
        with blame(state.origin):
            spec = ChannelSpec() if transparent else resolver.resolve(ends, state.keys)
        if scenario.in_step is False and not transparent:
            spec = out_of_step(spec, ends, scenario.seed, nanoseconds(scenario.period))
        return spec.model_copy(update={"cut": True}) if state.cut else spec

    return [
        LinkPlan(
            sender=index[ends[0]],
            receiver=index[ends[1]],
            weight=weight,
            channel=channel(ends, timeline.links[ends]),
            changes=[
                ChannelChange(at=at, channel=channel(ends, state))
                for at, state in timeline.changes.get(ends, {}).items()
            ],
        )
        for ends, weight in weights.items()
    ]


def _slowdown(scenario: Scenario) -> float | None:
    if scenario.direct and scenario.slowdown not in ("auto", 1):
        raise InputError(
            "slowdown: with direct = true the latency is real, and cannot be stretched; "
            "raise period instead"
        )
    return None if scenario.slowdown == "auto" else scenario.slowdown


def _dimension(source: Source) -> int:
    if source.kind == "synthetic":
        return len(source.w_star)
    return len(source.features) + source.intercept


def _idle_keys(scenario: Scenario, graph: Graph, nodes: list[NodeTable], rule: Rule) -> list[str]:
    """Warnings for keys that do not do what they seem to."""
    warnings = []
    if scenario.case:
        labels = some(case["label"] for case in scenario.case)
        warnings.append(
            f"this is the scenario without its cases; only `difflms compare` runs {labels}"
        )
    if scenario.one_trial and (scenario.trials or 1) > 1:
        cause = "data files give" if scenario.from_files else "a device runs"
        warnings.append(f"{cause} one trial, not {scenario.trials}")
    if scenario.direct and (scenario.channel.channel_keys() or any(graph.links.values())):
        warnings.append("with direct = true there is no proxy, so the channels inject nothing")
    algorithm = scenario.algorithm
    if algorithm.step_size != AlgorithmTable().step_size:
        if not rule.uses_step_size:
            warnings.append(f"algorithm.step_size has no effect, for {algorithm.rule} needs none")
        elif all(node.step_size is not None for node in nodes):
            warnings.append("algorithm.step_size has no effect, for every [[node]] has its own")
    if not rule.uses_step_size and any(node.step_size == 0 for node in nodes):
        warnings.append(f"step_size = 0 stops no node from adapting, for {algorithm.rule} has none")
    if algorithm.combiner == "adaptive" and rule.selective:
        warnings.append(
            'the combiner "adaptive" believes whichever ψ is nearest, so the old message of a '
            "silent neighbour may take all the weight, and hold a node where it is"
        )
    if algorithm.combiner != "fixed" and algorithm.strategy == "centralised":
        warnings.append(
            f'the centralised strategy keeps the combiner "{algorithm.combiner}", which takes no '
            "notice of its equal weights"
        )
    if algorithm.combiner != "fixed" and algorithm.weights != AlgorithmTable().weights:
        warnings.append(f'the combiner "{algorithm.combiner}" takes no notice of algorithm.weights')
    if scenario.slowdown not in ("auto", 1) and scenario.clock != "wall":
        warnings.append('slowdown has no effect without clock = "wall"')
    generated = scenario.network is not None and scenario.network.topology in GENERATED_TOPOLOGIES
    if generated and scenario.channel.speed and not all(node.position for node in nodes):
        warnings.append(
            "channel.speed takes positions as metres, and generated nodes lie about 1 m apart; "
            "give every [[node]] a position, or a file of positions as the topology"
        )
    return warnings
