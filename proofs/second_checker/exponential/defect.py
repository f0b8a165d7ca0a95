"""The defect d = f(p + z) - p' - A z - B w of a polynomial p. Time is scaled to τ, but d is a rate in t."""

from collections.abc import Mapping

from flint import arb, arb_mat, arb_poly, fmpq

from ..decisions.deciding import Deciding
from ..language.expression import Node, combination, name
from ..models.model import Model
from ..models.symbols import absorbed
from ..numbers.interval import ZERO, Interval
from ..rules.clauses import is_affine
from .matrices import Layout, bound, vector
from .propagator import LinearPart


class Defect:
    """`others` has the names that are not states, and `varying` the inputs that B has columns for.

    Equations that are affine are taken as rows of a matrix, which is far faster than sums of models.
    """

    def __init__(
        self,
        field: Mapping[str, Node],
        others: Deciding,
        varying: Mapping[str, Interval],
        linear: LinearPart,
        rate: arb,
    ) -> None:
        self.field, self.others, self.varying, self.linear, self.rate = field, others, varying, linear, rate
        self.curved = [i for i, rule in enumerate(field.values()) if not is_affine(rule)]
        rows = [combination(rule) if is_affine(rule) else {} for rule in field.values()]
        states, inputs = list(map(name, field)), list(map(name, varying))
        self.rest = [node for node in dict.fromkeys(node for row in rows for node in row) if node not in states]

        def factors(nodes: list[Node], scales: list[fmpq] | None = None) -> arb_mat:
            scales = scales or [fmpq(1)] * len(nodes)
            entries = [row.get(node, ZERO) * scale for row in rows for node, scale in zip(nodes, scales, strict=True)]
            return arb_mat(len(rows), len(nodes), entries) * rate

        self.on_states, self.on_rest = factors(states), factors(self.rest)
        self.on_inputs = factors(inputs, [side.radius for side in varying.values()])

    def _scope(self, states: list[Model], inputs: list[Model]) -> Deciding:
        models = dict(zip([*self.field, *self.varying], [*states, *inputs], strict=True))
        return self.others.with_models({**self.others.models, **models})

    def __call__(
        self, layout: Layout, guess: list[arb_mat], length: fmpq, box: arb_mat | None
    ) -> tuple[Layout, list[arb_mat], arb_mat]:
        """d is within a radius of a polynomial, for all |z| <= `box` and all inputs. Without a box it is a guess.

        The polynomial may have more monomials than the layout. Raises NotProved if f may be undefined.
        """
        space, linear, count = layout.space, self.linear, len(guess)
        centres = [space.constant(Interval.point(side.middle)) for side in self.varying.values()]
        centred = dict(zip(map(name, self.varying), centres, strict=True))
        rest = [centred.get(node) or self.others.model(node) for node in self.rest]
        curved = self._curved(layout, guess, box, centres) if self.curved else {}

        keys = dict.fromkeys([*layout.keys, *(key for model in (*rest, *curved.values()) for key in model.terms)])
        wider = Layout(space, list(keys), layout.symbols)
        guess = widened(layout, wider, guess)
        terms = [self.on_states * term for term in guess]
        terms = [a + self.on_rest * b for a, b in zip(terms, wider.matrices(rest, count), strict=True)]
        if curved:
            rows = [curved.get(i, Model(space, {})) for i in range(linear.size)]
            terms = [a + b for a, b in zip(terms, wider.matrices(rows, count), strict=True)]
        for k in range(1, count):
            terms[k - 1] -= guess[k] * arb(k / length)
        if box is None:
            return wider, terms, arb_mat(linear.size, 1)
        ones = vector([arb(1)] * len(self.varying))
        radii = bound(self.on_states - linear.on_states) * box + bound(self.on_inputs - linear.on_inputs) * ones
        radii += bound(self.on_rest) * vector(model.radius(arb(1)) for model in rest)
        for i, model in curved.items():
            radii[i, 0] = model.radius(arb(1))
        # What a ball stands for may differ from time to time, as a radius may.
        radii = sum((vector(sum(map(arb.rad, row), arb(0)) for row in term.tolist()) for term in terms), radii)
        return wider, [term.mid() for term in terms], bound(radii)

    def _curved(
        self, layout: Layout, guess: list[arb_mat], box: arb_mat | None, inputs: list[Model]
    ) -> dict[int, Model]:
        """f - A z - B w in the rows that are not affine. Each entry of z and w has a symbol, so that they cancel."""
        space, states, rules = layout.space, layout.models(guess), list(self.field.values())
        space.symbols, followed = layout.symbols, [[arb(0)] for _ in states]
        if box is not None:
            sizes = [*box.entries(), *(arb(side.radius) for side in self.varying.values())]
            offsets = [Model(space, {}, [space.new_symbol(size)]) for size in sizes]
            shifted = [model + offset for model, offset in zip([*states, *inputs], offsets, strict=True)]
            states, inputs = shifted[: len(states)], shifted[len(states) :]
            rows = zip(self.linear.on_states.tolist(), self.linear.on_inputs.tolist(), strict=True)
            followed = [[*map(arb.__mul__, on_states, sizes), *on_inputs] for on_states, on_inputs in rows]
        scope, found = self._scope(states, inputs), {}
        for i in self.curved:
            linear = Model(space, {}, [arb_poly(followed[i]).left_shift(layout.symbols)])
            found[i] = absorbed(scope.model(rules[i]).scaled(self.rate) - linear, layout.symbols)
        space.symbols = layout.symbols
        return found


def widened(layout: Layout, wider: Layout, matrices: list[arb_mat]) -> list[arb_mat]:
    """The same in a layout whose monomials begin with the old ones."""
    if not (more := len(wider.keys) - (cut := len(layout.keys))):
        return matrices
    return [arb_mat([[*row[:cut], *[0] * more, *row[cut:]] for row in matrix.tolist()]) for matrix in matrices]
