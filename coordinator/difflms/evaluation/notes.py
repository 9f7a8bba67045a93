"""What a reader must know for a figure not to mislead.

A note is a kind and its values. Code asks for the kind, and only people get the words.
"""

from enum import Enum, unique
from typing import Any, NamedTuple, Self

_UNSETTLED = "The run ends before it settles"
_ONE_RECORD = "All trials share one record of losses and delays"


@unique
class Kind(Enum):
    """Each with its words, into which the values go."""

    FROM_OWN = (
        "The nodes' w* differ, and each node's MSD is measured from its own. To judge a method "
        'that seeks one w for all, set data.reference = "global".'
    )
    FROM_SHARED = "The MSD is measured from the w* that the counted nodes share."
    FROM_GLOBAL = (
        "The nodes' w* differ, and the MSD is measured from the w that minimises the sum of "
        "{whose} mean-square errors."
    )
    FROM_POOLED = (
        "The MSD is measured from the least-squares fit to {whose} rows together{units}, which "
        "need not be the best w for any one of them. data.reference takes another."
    )
    FROM_GIVEN = (
        "The MSD is measured from the vector in data.reference{units}, in place of {default}."
    )
    UNCOUNTED = "The network's figures leave out {nodes} (counted = false)."
    STUCK = (
        "With a step size of zero, and no adapting node to hear in the end, nothing is learnt at "
        "{nodes}."
    )

    RECORDED_INFINITY = (
        "Some values of {names} in the last quarter are infinite, so there is no mean. Record NaN "
        "where there is no value."
    )

    JUMP_IN_LAST_QUARTER = (
        "The last quarter is no steady state, for w* changes within it, at iteration {at}."
    )
    PAST_THE_LIMIT = "There is no steady state: the step size is past the mean-square limit."
    UNSTABLE = "There is no steady state: the rule is unstable on this network."
    ASTRAY = "There is no steady state near w*: the MSD ends far above that of w = 0."
    EXACT = "Every trial has reached w*: the MSD is zero, or no more than rounding leaves."
    AT_THE_REFERENCE = "Every trial has reached the reference, as nearly as rounding allows."
    NEAR_LIMIT_LATE = (
        "It comes near its limit, {limit_db:.2f} dB, only in the last quarter, which is therefore "
        "no steady state."
    )
    SHORT_OF_LIMIT = _UNSETTLED + ": with more iterations it would reach {limit_db:.2f} dB."
    FALLING = _UNSETTLED + ": the MSD is still falling."
    FALLING_TO_NOMINAL_LIMIT = _UNSETTLED + (
        ": the MSD is still falling, and at the nominal delays it would reach {limit_db:.2f} dB."
    )
    RISING = _UNSETTLED + ": the MSD is still rising."

    FEW_DELAYS = (
        "The run is too short to show a steady state: the MSD falls in steps that are a delay "
        "apart, and the mean delay is {delay:,.0f} iterations. Raise iterations."
    )

    DISTRUSTED_NODE = (
        "The neighbours of node {nodes} stopped believing it, and give its ψ next to no weight: "
        "check its data."
    )
    DISTRUSTED_NODES = (
        "The neighbours of nodes {nodes} stopped believing them, and give their ψ next to no "
        "weight: check their data."
    )
    OTHER_NODES = "The other nodes' MSD is {others_db:.2f} dB."
    ONE_NODE_MAKES_IT = (
        "One node makes this figure: {nodes} ends at {level_db:.2f} dB, and the other nodes at "
        "{others_db:.2f} dB."
    )
    FEW_NODES_MAKE_IT = (
        "A few nodes make this figure: {nodes} end at {level_db:.2f} dB, and the other nodes at "
        "{others_db:.2f} dB."
    )

    FAR_FROM_FIT = (
        "{rule} ended far from the pooled fit: {distance:.2g} away in standardised units at the "
        "median node, {node}, which has {found:.3g} for {feature} in place of {pooled:.3g}. To "
        'reach that fit, take rule = "rls" with weights = "metropolis".'
    )
    DATA_ENDED = (
        "The data end after {rows:,} iterations, and the run has {iterations:,}. In the rest "
        "the nodes learn nothing and only combine, which makes the MSD look better than it is. "
        "Leave iterations out, and the run ends with the data."
    )
    SOME_DATA_ENDED = (
        "The data of {nodes} end before the run does, the shortest after {rows:,} iterations. A "
        "node with no rows left learns nothing more, and only combines."
    )

    RECORDS_DIFFER = _ONE_RECORD + (
        ", and the figure holds for that record alone. From one record to the next it differs by "
        "±{spread_db:.2f} dB ({records} records, by {by}). `difflms compare --over seed=0..9` "
        "averages over records."
    )
    ONE_RECORD = _ONE_RECORD + (
        ", so the ± leaves out how records differ. `difflms compare --over seed=0..9` averages "
        "over records."
    )

    REUSED = (
        "Each ψ is combined about {times:.0f} times, which ties a node to its neighbours' past. "
        "With algorithm.stale_after = 0 it counts once, as at a field node without --stale-after."
    )
    OVERFULL_SLOTS = (
        "{collided:.0%} of the copies collided, for the rule's messages are longer than a slot, "
        "which holds {size:,} bytes of values. Override message_bytes(length) to give the largest."
    )
    CROWDED_AIR = "{collided:.0%} of the copies collided. Raise algorithm.send_every."
    HELD_BACK = (
        "Only {sent:.0%} of the rule's messages were broadcast. A newer one replaced the rest "
        "while they waited for a slot or for the duty cycle. Raise algorithm.send_every."
    )

    THEORY_LEFT_OUT = (
        "To save time, theory left out {figures}. With --theory it takes the time that it needs."
    )

    TIMED_AFTER_EVENTS = "The settling time is from zero, for the network as its events leave it."
    TOO_LATE_TO_TIME = "It settles too late to be timed. Raise iterations."
    REPEAT = "The swept value has no effect: this is the very experiment of {twin}."
    SEED_WITHOUT_EFFECT = (
        "The seed changes nothing here. Data files keep their order without data.shuffle."
    )


NO_STEADY_STATE = (Kind.PAST_THE_LIMIT, Kind.UNSTABLE, Kind.ASTRAY)
NOT_YET_SETTLED = (Kind.SHORT_OF_LIMIT, Kind.FALLING, Kind.FALLING_TO_NOMINAL_LIMIT)
"""More iterations are all that it takes."""
_OF_ANY_SEED = (
    *(Kind.FROM_OWN, Kind.FROM_SHARED, Kind.FROM_GLOBAL, Kind.FROM_POOLED, Kind.FROM_GIVEN),
    Kind.UNCOUNTED,
)


class Note(NamedTuple):
    kind: Kind
    values: dict[str, Any]
    """Numbers and names."""
    seed: int | None = None
    """In a mean over seeds, the one that the values are from."""

    @classmethod
    def of(cls, kind: Kind, **values: Any) -> Self:
        return cls(kind, values)

    @property
    def words(self) -> str:
        whose = "" if self.seed is None or self.kind in _OF_ANY_SEED else f"With seed {self.seed}: "
        return whose + self.kind.value.format(**self.values)
