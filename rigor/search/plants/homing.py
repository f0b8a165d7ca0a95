"""Ending a flight in a haven: a node that is proved once, for all cells."""

import contextlib
from fractions import Fraction
from functools import reduce

from ...kernel.errors import CertificateError, DomainError, LandingError
from ...kernel.language.derivative import derivative
from ...kernel.language.expression import Expression, apply, number, variable
from ...kernel.problem.system import System
from ...kernel.rules.flow.instant import Form
from ...kernel.rules.flow.run import Plan, Run
from ...kernel.rules.outcome import Outcome
from ..attempt import Haven, Task
from ..simulation.approx import Floats, approx_coefficients
from .crossing import Approach, Course, approach, paced, pinned_scope
from .stepping import Shape, Shaper

_NEAR = 40  # radii of a haven, within which a set is steered to its section


def section_of(system: System, form: Form, level: Fraction) -> tuple[Expression, Expression]:
    """How far a run is past the plane on which `form` has this level, and how fast that grows."""
    terms = (apply("mul", number(factor), variable(name)) for name, factor in form.items())
    slack = reduce(lambda a, b: apply("add", a, b), terms, number(-level))
    return slack, derivative(slack, dict(zip(system.states, system.flow, strict=True)))


def _offsets(haven: Haven, run: Run) -> tuple[Floats, Floats]:
    """The centre and the radius of the set along each form, where the haven runs from -1 to 1."""
    count = len(run.system.states)
    states, parameters = (approx_coefficients(models)[:, 0] for models in (run.state, run.parameters))
    terms = haven.matrix[:, :count] @ states
    terms[:, : parameters.shape[1] - 1] += haven.matrix[:, count:] @ parameters[:, :-1]
    centres, radii = terms[:, 0] - haven.centre, abs(terms[:, 1:-1]).sum(axis=1)
    return centres / haven.radius, radii / haven.radius


def land_in_haven(task: Task, run: Run) -> tuple[str, Outcome] | None:
    """The first haven that holds the runs now, and what their flight has proved."""
    if not run.settled or (run.system.schedule.period and not run.needs_sample):
        return None
    for haven in task.havens:
        node = haven.node
        if (
            run.time < node.time
            or (run.time > node.time and not node.lasting)
            or (run.node and run.time == run.node.time)
        ):
            continue
        trial = run.fork()
        trial.arrive()
        centres, radii = _offsets(haven, trial)
        if (abs(centres) + 0.5 * radii).max(initial=0) <= 1:
            with contextlib.suppress(LandingError, CertificateError):
                outcome = trial.land(node)
                if all(margin is not None and margin.holds for margin in outcome.margins):
                    return haven.name, outcome
    return None


def _next_section(task: Task, run: Run, length: Fraction) -> Approach | None:
    for haven in task.havens:
        if not haven.section or run.time < haven.node.time or not haven.node.exact.items() <= run.exact.items():
            continue
        with contextlib.suppress(DomainError):
            near, (centres, radii) = approach(pinned_scope(run, {}), *haven.section), _offsets(haven, run)
            if not near or centres[0] > -1 or not 1.25 * near.spread < near.mean < 4 * near.spread + 1.5 * length:
                continue
            if (abs(centres[1:]) - radii[1:]).max(initial=0) < _NEAR + abs(centres[0]):
                return near
    return None


def homing(task: Task, run: Run, length: Fraction, otherwise: Shaper) -> Shaper:
    """Near the section of a cycle, steps that bring all runs to it at once. Elsewhere they keep their phase."""
    course = otherwise if isinstance(otherwise, Course) else None
    near = _next_section(task, run, length)
    if near and not (course and course.ahead and course.ahead.mean < near.mean):

        def towards(wanted: Fraction) -> Shape:
            shape = paced(run, near, min(1, float(wanted) / (near.mean + near.spread)))
            return shape._replace(plan=shape.plan._replace(leave=course.leave)) if course else shape

        return towards
    if course or run.in_step or not any(haven.section and run.time >= haven.node.time for haven in task.havens):
        return otherwise
    return lambda wanted: Shape(wanted, wanted, Plan())
