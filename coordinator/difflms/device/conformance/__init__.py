"""Takes a device through the protocol, rule by rule, with the Python agent as the reference.

A rule is a function of a Bench. Its name is the rule's name, and its docstring states the rule.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from typing import Any, Literal, NamedTuple, TypeAlias

from difflms.device.conformance import arithmetic, generated, membership, messages, serial_line
from difflms.device.conformance.bench import Bench, Broken, FaultyLine
from difflms.device.conformance.subject import Subject, subject_of
from difflms.device.line import PATIENCE_S
from difflms.device.remote import Lacking, greet
from difflms_node.errors import AlgorithmError, RunError

Rule: TypeAlias = Callable[[Bench], None]
Result: TypeAlias = Literal["kept", "broken", "not-tried"]

FOUNDATIONS: tuple[Rule, ...] = (arithmetic.lms, arithmetic.combination, membership.initial_zero)
"""The other rules lean on these, and would be blamed for their faults."""

BELOW_SMOOTHING: tuple[Rule, ...] = (
    arithmetic.skipped_sample,
    arithmetic.rounds,
    membership.joining,
)
"""Smoothing and `send_every` lean on these too."""

RULES: tuple[Rule, ...] = (
    *FOUNDATIONS,
    arithmetic.nlms,
    arithmetic.skipped_sample,
    arithmetic.divergence,
    arithmetic.rounds,
    arithmetic.full_capacity,
    membership.reordered_messages,
    membership.duplicate_messages,
    membership.restarted_neighbour,
    membership.silent_neighbour,
    membership.never_stale,
    membership.joining,
    membership.joining_alone,
    arithmetic.smoothing,
    arithmetic.send_every,
    messages.strangers,
    messages.encodings,
    messages.damaged_messages,
    serial_line.checksum,
    serial_line.noise,
    serial_line.lost_request,
    serial_line.lost_reply,
)


def rules_for(subject: Subject | None) -> list[Rule]:
    if subject is None:
        return list(RULES)
    # A selective algorithm goes by stamps alone, which in a run never go back.
    selective = subject.label.selective
    instead: dict[Rule, list[Rule]] = {
        arithmetic.lms: [generated.adaptation],
        arithmetic.nlms: [generated.private_state],
        arithmetic.divergence: [],
        arithmetic.smoothing: [],
        membership.restarted_neighbour: [
            generated.keep_alive if selective else membership.restarted_neighbour
        ],
    }
    return [each for rule in RULES for each in instead.get(rule, [rule])]


def name_of(rule: Rule) -> str:
    return rule.__name__.replace("_", "-")


class Finding(NamedTuple):
    rule: str
    statement: str
    result: Result
    detail: str | None = None
    """How the rule was broken, or what the device lacks for it to be tried."""


class Examination:
    """Greets the device at `url`. One that is absent or silent raises RunError."""

    def __init__(
        self,
        url: str,
        patience_s: float = PATIENCE_S,
        rule: str | None = None,
        parameters: Mapping[str, Any] = {},
    ) -> None:
        """`rule` names the class that its firmware was generated from."""
        self._line = FaultyLine(url, patience_s)
        try:
            self.capacity, label = greet(self._line)
            self._subject = subject_of(url, self.capacity, label, rule, parameters)
        except BaseException:
            self._line.close()
            raise

    def findings(self) -> Iterator[Finding]:
        with closing(self._line):
            worth_trying = True
            pointless: set[Rule] = set()
            for rule in rules_for(self._subject):
                tried = worth_trying and rule not in pointless
                result, detail = self._try(rule) if tried else ("not-tried", None)
                yield Finding(name_of(rule), rule.__doc__ or "", result, detail)
                if result == "broken":
                    basic = rule in (*FOUNDATIONS, generated.adaptation)
                    worth_trying = not basic and self._still_answers()
                    if rule in BELOW_SMOOTHING:
                        pointless |= {arithmetic.smoothing, arithmetic.send_every}

    def _try(self, rule: Rule) -> tuple[Result, str | None]:
        try:
            rule(Bench(self._line, self.capacity, self._subject))
        except Lacking as error:
            return "not-tried", str(error)
        except AlgorithmError as error:
            return "not-tried", f"the class itself fails on these made-up inputs: {error}"
        except (Broken, RunError) as error:
            return "broken", str(error)
        finally:
            self._line.mend()
        return "kept", None

    def _still_answers(self) -> bool:
        try:
            greet(self._line)
        except RunError:
            return False
        return True
