"""What a device can run. Anything else is refused by name, since the device would ignore it."""

from difflms.device.label import Label
from difflms.device.protocol import Capacity
from difflms_node.agent import AgentConfig
from difflms_node.errors import InputError
from difflms_node.motes.requests import RULES

_SENT = {
    "dimension", "rule", "same_as", "smoothing", "step_size", "self_weight", "senders", "weights",
    "stale_after", "round_length", "send_every", "restarted",
}  # fmt: skip
"""The settings that the serial protocol carries."""

_NOT_NEEDED = {"index", "nodes", "message_length", "name", "seed", "out_degree"}
"""These tell an algorithm about its network, and only a generated rule asks."""

_IN_A_LABEL = {"code_sha256", "parameters", "order", "combiner", "selective", "keep_alive"}


def check_trials(url: str, config: AgentConfig) -> None:
    if config.trials != 1:
        raise InputError(
            f"device {url} runs one trial, not {config.trials}: set trials = 1 in the scenario"
        )


def check_label(url: str, config: AgentConfig, capacity: Capacity, label: Label) -> None:
    differences = label.differences(config)
    others = config.model_dump(exclude=_SENT | _NOT_NEEDED | _IN_A_LABEL, exclude_defaults=True)
    differences += [f"no {key} = {value!r}" for key, value in others.items()]
    if config.dimension != capacity.dimension:
        differences.append(f"M = {capacity.dimension}, not {config.dimension}")
    if len(config.senders) > capacity.neighbours:
        differences.append(f"up to {capacity.neighbours} neighbours, not {len(config.senders)}")
    if differences:
        raise InputError(
            f"the firmware of device {url} was generated for {'; '.join(differences)}. Generate "
            "it again for this scenario, with `difflms firmware`"
        )


def check_algorithm(url: str, config: AgentConfig) -> None:
    """Any other setting must be at its default, so one that is added later is refused too."""
    others = config.model_dump(exclude=_SENT | _NOT_NEEDED, exclude_defaults=True)
    lacking = [] if config.stand_in in RULES else [f"the rule {config.rule!r}"]
    if lacking or config.same_as:
        for key in ("code_sha256", "parameters", "selective", "keep_alive"):  # The rule's own.
            others.pop(key, None)
    lacking += [f"the {key} {value!r}" for key, value in others.items()]
    if lacking:
        raise InputError(
            f"device {url} lacks {' and '.join(lacking)}. Its firmware has {' and '.join(RULES)}, "
            "in the order atc and with the fixed combiner. `difflms firmware` gives it any other"
        )


def check_room(url: str, config: AgentConfig, capacity: Capacity) -> None:
    needed = Capacity(config.dimension, len(config.senders))
    if needed.dimension > capacity.dimension or needed.neighbours > capacity.neighbours:
        dimension, neighbours = map(max, needed, capacity)
        raise InputError(
            f"device {url} has room for M = {capacity.dimension} and {capacity.neighbours} "
            f"neighbours, but its node has M = {needed.dimension} and {needed.neighbours}: "
            f"build the firmware with M={dimension} NEIGHBOURS={neighbours}"
        )
