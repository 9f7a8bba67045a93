"""The two files that are generated: difflms_build.h, which has the sizes, and rule.c."""

import hashlib
import math
import re
from functools import cached_property

import numpy as np

from difflms.checkout import EMBEDDED
from difflms.firmware import expressions
from difflms.firmware.loops import COUNTERS, Constants, Variable, lines_of
from difflms.firmware.program import START, Program
from difflms.firmware.start import HAS_A_START
from difflms.firmware.words import Names, comment, float_literal, string_literal
from difflms.plan.pooling import scaling_by_column
from difflms_node.algorithms.recursion import ESTIMATE, WEIGHTS
from difflms_node.algorithms.told import GIVEN, RECORDED, SIZE
from difflms_node.field.recipe import Signature
from difflms_node.field.units import fingerprint
from difflms_node.motes.requests import Trait
from difflms_node.tracing.graph import CONSTANT, FLOAT, INTEGER
from difflms_node.tracing.steps import ADAPT, COMBINE, IDLE, JOIN, OWN, SENT, Step

_HEARING = "difflms_agent *agent, uint32_t i, const difflms_heard *heard"
_HEADS = {
    START: "bool difflms_rule_start(difflms_agent *agent)",
    ADAPT: "void difflms_rule_adapt(difflms_agent *agent, uint32_t i, const float *x, float d)",
    IDLE: "void difflms_rule_idle(difflms_agent *agent, uint32_t i)",
    COMBINE: f"void difflms_rule_combine({_HEARING})",
    JOIN: f"void difflms_rule_join({_HEARING})",
}
_PURPOSES = {
    START: "`start`. Whatever is not set here starts at zero.",
    ADAPT: "`adapt`, and then `send`.",
    IDLE: "`send`, in an iteration with no sample.",
    COMBINE: "`combine`, and then `estimate`.",
    JOIN: "The same for a node that has restarted, and has not adapted yet.",
}
_OUR_NAMES = ("agent", "node", "heard", "i", "x", "d", "whole", "has_a_start", *COUNTERS)
_ROOM_FOR_A_NAME = 24
_PATIENCE_MS = 10_000


class Sources:
    def __init__(self, program: Program, *, wide: bool = False) -> None:
        """If `wide`, the constants have all their digits, for a build in which float is double."""
        self._program, self._plan, self._wide = program, program.plan, wide
        self._results = [v for step in program.steps.values() for v in step.results.values()]
        self._whole = expressions.whole_type(self._results)
        self.needs_math = expressions.needs_math(self._results)

        self._memory = {
            "w": Variable("agent->w"),
            ESTIMATE: Variable("agent->estimate"),
            OWN: Variable("agent->own"),
            SENT: Variable("agent->psi"),
            SIZE: Variable("agent->psi[DIFFLMS_LENGTH]", None),
            HAS_A_START: Variable("has_a_start", None),
        }
        self._members, names = [], Names(["recorded", "neighbour_weights"])
        for number, name in enumerate(program.recorded):
            self._memory[RECORDED + name] = Variable(f"node->recorded[{number}]", None)
        for name, slot in program.traced.memory.items():
            if name not in self._memory and name not in GIVEN:
                member = "neighbour_weights" if name == WEIGHTS else names.new(name)
                size = max(math.prod(slot.shape), 1)
                self._memory[name] = Variable(f"node->{member}", None if size == 1 else 0)
                c_type = self._whole if slot.dtype == INTEGER else expressions.TYPES[slot.dtype]
                shape = f" /* {' by '.join(map(str, slot.shape))} */" * (len(slot.shape) > 1)
                self._members.append(f"{c_type} {member}{f'[{size}]' * (size > 1)};{shape}")
        if program.recorded:
            listed = comment(f"node.record: {', '.join(program.recorded)}; NaN until then")
            self._members.append(f"float recorded[DIFFLMS_RECORDED]; {listed}")

    @cached_property
    def rule(self) -> str:
        helpers = "".join(
            (EMBEDDED / "src" / f).read_text("utf-8") for f in ("arithmetic.h", "bits.h")
        )
        taken = [*_OUR_NAMES, *expressions.FUNCTIONS, *re.findall(r"(\w+)\(", helpers)]
        constants = Constants(Names(taken), self._program.parameters, wide=self._wide)
        functions = [
            self._function(name, step, constants) for name, step in self._program.steps.items()
        ]
        scaling = self._scaling(constants)
        math_lines = ["#include <math.h>", "#define DIFFLMS_HAS_MATH"] * self.needs_math
        parts = [
            self._heading(),
            ['#include "difflms.h"'],
            [*math_lines, f"typedef {self._whole} whole;", '#include "arithmetic.h"'],
            constants.lines,
            *functions,
            scaling,
        ]
        return "\n\n".join("\n".join(lines) for lines in parts if lines) + "\n"

    @property
    def header(self) -> str:
        program, plan = self._program, self._plan
        node, source = plan.nodes[program.node], plan.nodes[program.node].source
        features, target = [f"x{m}" for m in range(plan.dimension)], ""
        if source.kind == "file":
            features, target = list(source.features), source.target
        names = [node.name, target, ",".join(features)]
        signature = Signature.of(plan.code, plan.rule, program.algorithm)
        traits: list[str] = [Trait.SELECTIVE] * plan.selective
        if self._scales:
            traits.append(f"{Trait.SCALED}={fingerprint(scaling_by_column(plan))}")
        card = [*signature, str(plan.message_length), ",".join(traits)]
        card_bytes = sum(len(text.encode()) + 1 for text in (*names, *card)) + _ROOM_FOR_A_NAME
        label = program.label.text
        sizes = {
            "RULE": f"x{hashlib.sha256((self.rule + label).encode()).hexdigest():.8}",
            "M": plan.dimension,
            "NEIGHBOURS": program.neighbours,
            "LENGTH": plan.message_length,
            "NAME_BYTES": max(card_bytes, 3 + 4 * plan.message_length),
            "SELECTIVE": int(plan.selective),
            "ADAPTIVE": int(WEIGHTS in self._memory),
            "RECORDED": len(program.recorded),
            "INTERCEPT": int(source.kind == "file" and source.intercept),
            "SMOOTHING": float_literal(plan.smoothing),
            "LABEL": string_literal(label),
            "SIGNATURE": ", ".join(map(string_literal, card)),
        }
        period_ms = max(round(plan.period_ns / 1e6), 1)
        settings = {
            **dict(zip(("NAME", "TARGET", "FEATURES"), map(string_literal, names), strict=True)),
            "STEP_SIZE": float_literal(node.step_size),
            "PERIOD_MS": period_ms,
            "SEND_EVERY": plan.send_every,
            "PATIENCE": max(round(_PATIENCE_MS / period_ms), 2),
        }
        if self._scales and plan.fit is not None:
            scaling = {"CENTRES": plan.fit.scaling.centre, "SCALES": plan.fit.scaling.scale}
            for name, numbers in scaling.items():
                listed = ", ".join(map(float_literal, numbers))
                settings[name] = f"{{{listed}}} {comment('the features, and then the target')}"
        parts = [
            self._heading(),
            ["/* rule.c was written for these. To change one, generate both files again. */"],
            [f"#define DIFFLMS_{name} {value}" for name, value in sizes.items()],
            [comment(f"The scenario's settings for the node {node.name}, for a mote's program.")],
            [f"#define DIFFLMS_{name} {value}" for name, value in settings.items()],
            ["/* What the rule keeps on `node`, besides w. */", "typedef struct {"],
            [*(f"    {member}" for member in self._members), "} difflms_node;"],
        ]
        pairs = [parts[0], *(parts[k] + parts[k + 1] for k in range(1, len(parts), 2))]
        return "\n\n".join(map("\n".join, pairs)) + "\n"

    def _heading(self) -> list[str]:
        plan, parameters = self._plan, self._program.parameters
        choices = {"order": plan.order, "combiner": plan.combiner, "smoothing": plan.smoothing}
        listed = ", ".join(
            f"{name} = {value!s:.60}" for name, value in (parameters | choices).items()
        )
        return [comment(f"Written by `difflms firmware` from {plan.rule_label}."), comment(listed)]

    def _function(self, name: str, step: Step, constants: Constants) -> list[str]:
        results = step.results
        if name == START:
            zeros = [
                k for k, v in results.items() if v.operation == CONSTANT and not v.detail.any()
            ]
            results = {k: value for k, value in results.items() if k not in zeros}
        body = lines_of(step._replace(results=results), self._memory, constants)
        code = "\n".join(line for line in body if not line.startswith("/*"))
        used = set(re.findall(r"(?<![>\w])\w+", code))
        opening = ["difflms_node *const node = &agent->node;"] * ("node" in used)
        if name == START:
            opening += ["const uint32_t i = agent->config->first;"] * ("i" in used)
            opening, body = [*opening, "bool has_a_start;"], [*body, "return has_a_start;"]
        arguments = re.findall(r"(\w+)[,)]", _HEADS[name])
        used |= {"agent"} if "node" in used else set()
        opening += [f"(void){each};" for each in arguments if each not in used]
        lines = (f"    {line}" for line in (*opening, *body))
        return [comment(_PURPOSES[name]), _HEADS[name], "{", *lines, "}"]

    @property
    def _scales(self) -> bool:
        fit = self._plan.fit
        return fit is not None and (any(fit.scaling.centre) or set(fit.scaling.scale) != {1})

    def _scaling(self, constants: Constants) -> list[str]:
        feature, target, unscaled = "features[m]", "target", "prediction"
        if self._scales and self._plan.fit is not None:
            centre, scale = np.array(self._plan.fit.scaling.centre), self._plan.fit.scaling.scale
            centres = constants.table(centre[:-1], "centres")
            scales = constants.table(np.array(scale[:-1]), "scales")
            shift, factor = (
                constants.literal(v[-1], FLOAT).at_least(expressions.Binding.WHOLE)
                for v in (centre, scale)
            )
            feature = f"(features[m] - {centres}[m]) / {scales}[m]"
            target, unscaled = f"(target - {shift}) / {factor}", f"prediction * {factor} + {shift}"
        return f"""\
float difflms_scale(const float *features, float target, float *x)
{{
    if (DIFFLMS_INTERCEPT) *x++ = 1;
    for (int m = 0; m < DIFFLMS_M - DIFFLMS_INTERCEPT; m++) x[m] = {feature};
    return {target};
}}

float difflms_predict(const difflms_agent *agent, const float *features)
{{
    float x[DIFFLMS_M], prediction = 0;
    difflms_scale(features, 0, x);
    for (int m = 0; m < DIFFLMS_M; m++) prediction += x[m] * agent->estimate[m];
    return {unscaled};
}}""".splitlines()
