"""The figures of a linear rule on a network with constant delays, each when it is asked for."""

import math
from functools import cache, cached_property
from itertools import islice

import numpy as np

from difflms.plan import Life, Plan
from difflms.plan.variations import with_common_step
from difflms.record.rounds import Integers
from difflms.record.stretch import Script
from difflms.record.trace import decibels
from difflms.theory import budget
from difflms.theory.figures import LIMIT, figure
from difflms.theory.linear import accuracy
from difflms.theory.linear.course import Course, Form, Levels, in_the_first_form
from difflms.theory.linear.limit import Limit
from difflms.theory.linear.rule import LinearRule
from difflms.theory.roots import root
from difflms.theory.settling import BAND_DB, settled_at
from difflms.theory.statistics import NoTheory
from difflms.theory.steady import SteadyNetwork, require_rounds_alike
from difflms_node.tracing.symbol import ITERATION
from difflms_node.values import Floats

_LEAD_ROUNDS = 3
"""Beyond the longest delay, for state that is set late."""
_MOST_PRODUCT = 1e9
"""The multiplications in one product of two matrices, here of order 1,000."""
_MOST_WORK = 5e10
_WORK_TO_BEGIN = 2e7
_EXACT_ROUNDS = 3000
_ROUNDING = 1e-13
_SMALL_LOOP_GAIN = 0.1
_LEAST_FACTOR, _LARGEST_FACTOR = 1e-4, 1e9
"""How far from the plan's step size its limit is sought."""

_TOO_LARGE = "the network is too large for the limits of this rule"
_TIMED = "the rule changes from one iteration to the next"


class RuleOutlook:
    """For the network at its nominal delays, as if it stayed so for ever."""

    def __init__(self, plan: Plan, at: int | None = None) -> None:
        """As the plan's network ends up, or as it stands in iteration `at`."""
        require_rounds_alike(plan)
        self.network = network = SteadyNetwork.of(plan, at)
        if not plan.counted[network.survivors].any():
            raise NoTheory("no node is left at the end")
        self._plan, self._counted = _standing(plan, network), np.zeros(len(plan.nodes), bool)
        self._counted[network.survivors] = plan.counted[network.survivors]
        late = int(network.lags.max()) * plan.round_length > (plan.stale_after or math.inf)
        eventful = any(link.changes for link in plan.links)
        eventful |= any(node.lives != (Life(),) for node in plan.nodes)
        self._has_a_past = eventful or late or network.random
        self._lead = int(network.lags.max()) + _LEAD_ROUNDS
        self._spent = 0.0
        self._rule: LinearRule | None = None
        self.obstacle: str | None = None
        """Why the first figure that is None is so."""
        self.levels_paper: Floats | None = None
        self.error_db: float | None = None
        """Of `msd`, once that is known and where it rests on quadrature."""
        self.never_stable = False
        """Set where the search for the step limit finds no stable step."""

    @figure(LIMIT)
    def stable(self) -> bool:
        """Whether the MSD is free of geometric growth."""
        return self._limit.stable

    @property
    def msd(self) -> float | None:
        """The network's MSD as i → ∞."""
        return None if self._end is None else self._mean(self._end.msd)

    @property
    def bias(self) -> float | None:
        """Its part that is the square of the mean error."""
        return None if self._end is None else self._mean(self._end.bias)

    @property
    def levels(self) -> Floats | None:
        """[surviving node, 2]: the MSD and the EMSE as i → ∞."""
        if self._end is None:
            return None
        by_node: Floats = np.stack(self._end[:2], axis=-1).mean(axis=0)
        by_node[~self._counted & (not self._limit.knows_the_uncounted)] = np.nan
        return by_node[self.network.survivors]

    @property
    def memory(self) -> int:
        """For how many rounds the MSD must have been near its limit, to be sure to stay there.

        It may overshoot, but no mode can hide for twice the time in which the slowest decays.
        """
        return 2 * max(self._lead, math.ceil(1 / max(1 - (self.spectral_radius or 1), 1e-12)))

    @figure("the settling time")
    def settling_iterations(self) -> int | None:
        """From the start, until the MSD stays within 1 dB of its limit."""
        if not (limit := self.msd):
            return None
        ending, lead = self._solved(self._plan)
        length, rounds = self._plan.round_length, ending.onward()
        by_iteration = lead[:, self._counted].mean(axis=1)
        while True:
            more = np.concatenate([levels.msd for levels in islice(rounds, 16)])
            by_iteration = np.append(by_iteration, more[:, self._counted].mean(axis=1))
            # An estimate stands from a round's last iteration on. Drift makes it worse meanwhile.
            msd = by_iteration[length - 1 : -1].reshape(-1, length).mean(axis=1)
            if (settled := settled_at(msd, limit, self.memory)) is not None:
                break
            if len(msd) > _EXACT_ROUNDS + self._lead:
                settled = settled_at(msd, limit, len(msd) // 2)
                settled = self._extrapolated(ending, limit, msd) if settled is None else settled
                break
        return settled and (settled + 1) * length - 1

    @figure("ρ(B)")
    def spectral_radius(self) -> float:
        return self._limit.spectral_radius()

    @figure("ρ(B)")
    def forgets_within(self) -> float:
        """For about how many rounds an error lasts."""
        radius = self.spectral_radius or 1
        return math.inf if radius >= 1 or self._limit.conserves else 1 / (1 - radius)

    @figure("the step limit")
    def mean_square_step_limit(self) -> float | None:
        """The first step size above the plan's at which stability ends, or else the next below."""
        guess, own = self._limit.growing, max(node.step_size for node in self._plan.nodes)
        if not (own and self._plan.description.uses_step_size):
            return None

        @cache
        def excess(log_step: float) -> float:
            nonlocal guess
            limit, _ = self._solved(with_common_step(self._plan, math.exp(log_step)))
            gain, guess = limit.loop_gain(guess), guess if limit.growing is None else limit.growing
            return math.log(min(max(gain, 1e-3), 1e3))

        # The loop gain grows about as fast as the step, or faster, which tells how far to stride.
        near = far = math.log(own)
        while (excess(far) < 0) == (excess(near) < 0):
            if not _LEAST_FACTOR < math.exp(far) / own < _LARGEST_FACTOR:
                self.never_stable = excess(far) >= 0
                how = "unstable down" if self.never_stable else "stable up"
                raise NoTheory(f"the rule is {how} to a step size of {math.exp(far):.1g}")
            stride = min(max(abs(excess(far)), 0.02), max(1.0, abs(excess(far)) - 4))
            near, far = far, far - math.copysign(stride, excess(far))
        return math.exp(root(excess, near, far, 1e-4))

    @figure(LIMIT)
    def _end(self) -> Levels | None:
        if self.network.anchored:
            raise NoTheory("some node ends holding a ψ for ever, or with nothing to learn from")
        if not self._limit.stable:
            return None
        if self._limit.conserves and self._has_a_past:
            raise NoTheory("the rule conserves a sum, so its limit depends on all that befell it")
        levels, course = self._limit.levels(*self._limit.end), self._limit.course
        msd, gaps_db = self._mean(levels.msd), []
        # Rounding stays for as long as any error does, and a conserved sum keeps its variance's.
        floor = (
            _ROUNDING if self._limit.conserves else (_ROUNDING * (self.forgets_within or 1)) ** 2
        )
        if msd < floor * np.square(course.moments.means[:, course.rows.w_star]).max():
            return Levels(*map(np.zeros_like, levels))
        for form in accuracy.replicas(course):
            other, _ = self._solved_in(self._plan, course.rule, form)
            other_msd = self._mean(other.levels(*other.end).msd) if other.stable else math.inf
            gaps_db.append(abs(float(decibels(other_msd) - decibels(msd))))
        self.error_db = accuracy.error_db(course, gaps_db, "limit")
        return levels

    @cached_property
    def _limit(self) -> Limit:
        return self._solved(self._plan)[0]

    @cached_property
    def _script(self) -> Script:
        # A slot is kept only while the record refers to it, so that goes on past the round used.
        return Script(self._plan, self.network.record(self._plan, 2 * self._lead))

    def _solved(self, plan: Plan) -> tuple[Limit, Floats]:
        """With the MSD until then, as [iteration, node]."""
        self._spend(_WORK_TO_BEGIN)
        rule = self._rule = LinearRule(plan, like=self._rule)
        if ITERATION in rule.known:
            raise NoTheory(_TIMED)
        return in_the_first_form(plan, rule, lambda form: self._solved_in(plan, rule, form))

    def _solved_in(self, plan: Plan, rule: LinearRule, form: Form) -> tuple[Limit, Floats]:
        network, layout, length = self.network, form.layout, plan.round_length
        numbers = network.size * sum(map(math.prod, rule.state.values()))
        numbers += int((network.depths - 1).sum()) * math.prod(rule.message)
        if layout.parts * (numbers / layout.unit) ** 3 > _MOST_PRODUCT:
            raise NoTheory(_TOO_LARGE)
        script = Script(plan, self._script.record, self._script.rounds)
        course, start = Course(script, rule, form), self._lead * length
        self._spend(course.work)
        iterations = [each for _, some in course.stretches() for each in some]
        if course.last_change >= start:
            raise NoTheory(_TIMED)
        lead = course.play(0, iterations[:start]).msd

        targets = script.rounds.between(0, self._lead + 1).targets[:, network.survivors]
        ages, senders = (np.arange(1, network.depths.max())[:, None] < network.depths).nonzero()
        memory = course.rows.memory[network.survivors].ravel()

        def rows(newest: int) -> Integers:
            in_flight = course.rows.slots[targets[newest - ages, senders]].ravel()
            return np.concatenate([memory, course.rows.walk, in_flight])

        both = rows(self._lead - 1), rows(self._lead)
        a_round = iterations[start : start + length]
        return Limit(course, start, a_round, both, self._counted, self._spend), lead

    def _extrapolated(self, ending: Limit, limit: float, msd: Floats) -> int | None:
        if ending.loop_gain() > _SMALL_LOOP_GAIN:
            raise NoTheory("it settles too slowly to be followed")
        distances_db = np.abs(decibels(msd / limit))
        settled = int(np.flatnonzero(distances_db > BAND_DB).max(initial=-1)) + 1
        before, before_db = 0, distances_db[-1]
        for rounds, levels in ending.leaps():
            distance_db = abs(decibels(self._mean(levels.msd) / limit))
            if before_db > BAND_DB >= distance_db:
                share = (before_db - BAND_DB) / (before_db - distance_db)
                settled = len(msd) - 1 + math.ceil(before + share * (rounds - before))
            if distance_db <= BAND_DB and len(msd) + rounds >= settled + self.memory:
                return settled
            before, before_db = rounds, distance_db
        return None

    def _mean(self, by_iteration_and_node: Floats) -> float:
        return float(by_iteration_and_node[:, self._counted].mean())

    def _spend(self, work: float) -> None:
        self._spent += work
        if self._spent > _MOST_WORK:
            raise NoTheory(_TOO_LARGE)
        budget.current().spend_on_limits(work)


def _standing(plan: Plan, network: SteadyNetwork) -> Plan:
    """With those nodes alone, and their last w*, from the start."""
    nodes = []
    for number, node in enumerate(plan.nodes):
        source = node.source
        if source.kind == "synthetic" and source.changes:
            last = max(source.changes, key=lambda change: change.at)
            source = source.model_copy(update={"w_star": last.w_star, "changes": ()})
        life = Life(stop=None if number in network.survivors else 0)
        nodes.append(node.model_copy(update={"source": source, "lives": (life,)}))
    return plan.model_copy(update={"nodes": tuple(nodes)})
