"""One validated step of an ODE, by the theorem in proofs/step.md."""

from collections.abc import Mapping

from flint import arb, arb_poly, ctx

from ..errors import NotProved
from ..language.expression import Node
from ..numbers.interval import Interval
from .model import Model
from .ranges import bernstein
from .scope import Scope
from .symbols import absorbed

ATTEMPTS = 8


def integrate(
    field: Mapping[str, Node], start: Mapping[str, Model], others: Scope, length: Interval | Model, degree: int
) -> dict[str, Model]:
    """Models in τ that hold every solution from `start` throughout the step, which is thereby shown to exist.

    `others` has the names that are not states, over the whole step. A length that is a model differs from run to run.
    Raises NotProved if no tube is found.
    """

    def picard(tube: Mapping[str, Model], top: int) -> dict[str, Model]:
        scope, first = others.with_models({**others.models, **tube}), others.space.symbols
        # The symbols that decisions and networks make may vary with time, so they cannot be integrated.
        rates = {x: absorbed(scope.model(f), first) for x, f in field.items()}
        others.space.symbols = first
        paced = {x: f * length if isinstance(length, Model) else f.scaled(length.ball()) for x, f in rates.items()}
        return {x: start[x] + f.integral(top) for x, f in paced.items()}

    # The tube must have an interior, also for a state that is exactly zero.
    sizes = {x: (model.size[0].upper() + arb(2) ** -2000) / 2 ** (ctx.prec - 32) for x, model in start.items()}
    tube = dict(start)
    for top in range(1, degree + 1):
        tube = {x: _widened(model, arb_poly([sizes[x]]), 256) for x, model in picard(tube, top).items()}
    for attempt in range(ATTEMPTS):
        tube = {x: model.sharpened() for x, model in tube.items()}
        image = picard(tube, degree)
        drift = {x: (image[x].with_radius(arb_poly()) - tube[x].with_radius(arb_poly())).size for x in field}
        room = [tube[x].radius - image[x].radius - drift[x] for x in field]
        if all(coefficient > 0 for gap in room for coefficient in bernstein(gap, degree)):
            return image
        tube = {x: _widened(image[x], drift[x] * (1 + attempt) + sizes[x], 32 / 2**attempt) for x in field}
    raise NotProved("no tube was found that holds the solutions throughout the step")


def _widened(model: Model, extra: arb_poly, parts: float) -> Model:
    return model.with_radius(model.radius * arb(1 + 1 / parts) + extra)
