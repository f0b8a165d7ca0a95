"""Expressions compiled for Taylor models.

Sums and constant factors are gathered into matrices, and the other operations run in stages,
one stage for each depth. Every division and function that was written is still evaluated, even
if its value cancels, so that no domain error is lost. Where one side of a `min`, `max` or `abs`
wins throughout, the expressions are evaluated again without the other, whose error is then gone.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from ..errors import DomainError, EnclosureError
from ..language.curve import Curve, Root
from ..language.expression import Expression, apply, enclose, enclose_node, integer_exponent, nodes, number, variable
from ..numbers import exact
from ..numbers.exact import Integers, Weights
from ..numbers.interval import Interval
from .batch import one_cell
from .compose import compose, ramp
from .taylor import Models, in_each_cell, stack

_Form = dict[int, Interval]  # a linear combination of slots; slot 0 holds the constant 1
# Enclosures of some of the variables, asked for only when needed. A model's rounding overshoots the
# edge of a range, where these may be exact.
Limits = Callable[[], Mapping[str, Interval]]
# Kinks that are never reached: the sign of the argument of an `abs`, or of a - b in a `min` or `max`.
_Signs = frozenset[tuple[Expression, int]]
_MAX_SIGNS = 64  # once so many are known, more are not worth compiling again
_MAX_BATCH_ENTRIES = 1 << 22
_Z = variable("z")
_MINUS_ONE = number(-1)


@cache
def _named_curve(name: str) -> Curve:
    expression = apply("pow", _Z, _MINUS_ONE) if name == "div" else apply(name, _Z)
    return Root(expression) if name == "sqrt" else Curve(expression)


@dataclass(frozen=True)
class _Operation:
    kind: str  # "product", "curve" or "abs"
    forms: tuple[_Form, ...]
    curve: Curve | None = None
    argument: Expression | None = None


def _key(form: _Form) -> tuple[object, ...]:
    """Equal only for equal quantities: two constants may differ and still have the same enclosure."""
    return tuple((slot, f.dyadic_ends() if f.is_point() else id(f)) for slot, f in sorted(form.items()))


class _Compiler:
    """Turns each expression into a linear form over inputs and nonlinear operations."""

    def __init__(self, roots: Sequence[Expression], names: Sequence[str], bits: int, signs: _Signs) -> None:
        self.bits, self._signs = bits, dict(signs)
        self.one = Interval(1, bits=bits)
        self.depths = [0] * (len(names) + 1)
        self.operations: dict[int, _Operation] = {}
        self.kinks: dict[int, list[Expression]] = {}  # the nodes that each `abs` serves
        self._slots: dict[object, int] = {}
        forms: dict[Expression, _Form] = {}
        for node in nodes(roots):
            if node.operation == "variable":
                if node.name not in names:
                    raise DomainError(f"{node.name} has no known value here")
                forms[node] = {names.index(node.name) + 1: self.one}
            else:
                forms[node] = self._form(node, [forms[argument] for argument in node.arguments])
        self.results = [forms[root] for root in roots]

    def _emit(self, operation: _Operation) -> _Form:
        key = operation.kind, operation.curve, frozenset(map(_key, operation.forms))
        if key not in self._slots:
            self._slots[key] = len(self.depths)
            self.operations[len(self.depths)] = operation
            self.depths.append(1 + max(self.depths[slot] for form in operation.forms for slot in form))
        return {self._slots[key]: self.one}

    def _sum(self, a: _Form, b: _Form, sign: int = 1) -> _Form:
        return {**a, **{slot: a[slot] + sign * f if slot in a else sign * f for slot, f in b.items()}}

    def _product(self, a: _Form, b: _Form) -> _Form:
        for constant, other in ((a, b), (b, a)):
            if set(constant) == {0}:
                return {slot: factor * constant[0] for slot, factor in other.items()}
        scale, factors = self.one, []
        for form in (a, b):
            if len(form) == 1:
                scale = scale * next(iter(form.values()))
            factors.append(dict.fromkeys(form, self.one) if len(form) == 1 else form)
        return self._product({0: scale}, self._emit(_Operation("product", tuple(factors))))

    def _curve(self, curve: Curve, argument: Expression, form: _Form) -> _Form:
        if set(form) == {0}:
            return {0: curve.value(form[0])}
        return self._emit(_Operation("curve", (form,), curve, argument))

    def _distance(self, kink: Expression, form: _Form) -> _Form:
        result = self._emit(_Operation("abs", (form,)))
        self.kinks.setdefault(next(iter(result)), []).append(kink)
        return result

    def _power(self, node: Expression, base: _Form, exponent: _Form) -> _Form:
        written_base, written_exponent = node.arguments
        n = integer_exponent(node)
        if n is None and not any(part.operation == "variable" for part in nodes([written_exponent])):
            return self._curve(Curve(apply("pow", _Z, written_exponent)), written_base, base)
        if n is None:
            product = self._product(exponent, self._curve(_named_curve("log"), written_base, base))
            written = apply("mul", written_exponent, apply("log", written_base))
            return self._curve(_named_curve("exp"), written, product)
        base = base if n >= 0 else self._curve(_named_curve("div"), written_base, base)
        result = {0: self.one}
        for digit in bin(abs(n))[2:]:
            result = self._product(result, result)
            result = self._product(result, base) if digit == "1" else result
        return result

    def _form(self, node: Expression, arguments: list[_Form]) -> _Form:
        if all(set(form) == {0} for form in arguments):
            return {0: enclose_node(node, [form[0] for form in arguments], self.bits)}
        name, a, b, sign = node.operation, arguments[0], arguments[-1], self._signs.get(node)
        if name in ("add", "sub"):
            return self._sum(a, b, 1 if name == "add" else -1)
        if name == "neg":
            return self._sum({}, a, -1)
        if name in ("mul", "div"):
            return self._product(a, b if name == "mul" else self._curve(_named_curve(name), node.arguments[1], b))
        if name == "pow":
            return self._power(node, a, b)
        if name == "abs":
            return self._sum({}, a, sign) if sign else self._distance(node, a)
        if sign:
            return a if (sign > 0) == (name == "max") else b
        if name in ("min", "max"):
            distance = self._distance(node, self._sum(a, b, -1))
            return self._product({0: self.one / 2}, self._sum(self._sum(a, b), distance, 1 if name == "max" else -1))
        return self._curve(_named_curve(name), node.arguments[0], a)


class _Linear:
    """Linear forms over the rows computed so far."""

    def __init__(self, forms: Sequence[_Form], row_of: dict[int, int], bits: int) -> None:
        self.weights: Weights | None = None
        if all(_key(form) == ((next(iter(form)), ((1, 0), (1, 0))),) for form in forms):
            slots = [next(iter(form)) for form in forms]
        else:
            slots = sorted({slot for form in forms for slot in form})
            zero = Interval(0)
            self.weights = Weights.of_pairs([[exact.weight(f.get(s, zero), bits) for s in slots] for f in forms], bits)
        self.rows = np.array([row_of[slot] for slot in slots])

    def __call__(self, pool: Models, cells: int) -> Models:
        read = pool.take(in_each_cell(self.rows, cells))
        return read if self.weights is None else read.combine_each(self.weights, cells)


class _Stage:
    """Operations of one kind whose arguments are all ready."""

    def __init__(self, compiled: _Compiler, slots: list[int], row_of: dict[int, int], bits: int) -> None:
        operations = [compiled.operations[slot] for slot in slots]
        self.kind = operations[0].kind
        forms = {_key(form): form for operation in operations for form in operation.forms}
        position = {key: row for row, key in enumerate(forms)}
        self.arguments = _Linear(list(forms.values()), row_of, bits)
        self.left, self.right = (np.array([position[_key(o.forms[side])] for o in operations]) for side in (0, -1))
        squares = np.flatnonzero(np.equal(self.left, self.right))
        self.squares = squares if len(squares) else None
        placed = list(zip(operations, self.left.tolist(), strict=True))
        self.curves = [(operation.curve, row) for operation, row in placed if operation.curve]
        rows = zip(slots, self.left.tolist(), strict=True)
        self.kinks = [(kink, row) for slot, row in rows for kink in compiled.kinks.get(slot, ())]
        self.written = {row: operation.argument for operation, row in placed if operation.argument}

    def signs(self, arguments: Models, cells: int) -> set[tuple[Expression, int]]:
        low, high = arguments.limits()
        sides: Integers = ((low > 0).astype(int) - (high < 0)).reshape(-1, cells)
        if any((sides[row] != sides[row, 0]).any() for _, row in self.kinks):
            raise DomainError("the cells of a batch are not all on the same side of a kink")
        return {(kink, int(sides[row, 0])) for kink, row in self.kinks if sides[row, 0]}


def box_of(names: Sequence[str], models: Models, limits: Limits) -> dict[str, Interval]:
    """Enclose each row, within any limits that are known apart from the models."""
    known = limits()
    pairs = zip(names, models.ranges(), strict=True)
    return {name: span.intersect(known[name]) if name in known else span for name, span in pairs}


class Program:
    """Evaluates `roots` on models whose rows are the variables in `names`."""

    def __init__(self, roots: tuple[Expression, ...], names: tuple[str, ...], bits: int, signs: _Signs) -> None:
        self.names, self._roots, self._signs = names, roots, signs
        compiled = _Compiler(roots, names, bits + 32, signs)
        row_of = {slot: slot for slot in range(len(names) + 1)}
        groups: dict[tuple[int, str], list[int]] = {}
        for slot, operation in compiled.operations.items():
            groups.setdefault((compiled.depths[slot], operation.kind), []).append(slot)
        self._stages = []
        for _, slots in sorted(groups.items()):
            self._stages.append(_Stage(compiled, slots, row_of, bits))
            row_of.update({slot: len(row_of) + offset for offset, slot in enumerate(slots)})
        self.size = len(row_of) + len(roots)  # of the rows that it reads and makes
        self._results = _Linear(compiled.results, row_of, bits)
        self._last_kinks = next((stage for stage in reversed(self._stages) if stage.kinks), None)

    def __call__(self, inputs: Models, degree: int, limits: Limits | None = dict, cells: int = 1) -> Models:
        """Models of the expressions, with functions expanded to `degree`.

        Raises DomainError if any part of an expression may be undefined on the inputs. Of a batch of
        `cells` it returns what it would of each, and raises wherever they would be treated differently.
        The `limits` must hold in every cell. If they are None, it raises wherever it would ask for them.
        """
        current, signs = self, set(self._signs)
        while True:
            pool = stack([inputs.one(cells), inputs])
            try:
                for stage in current._stages:
                    arguments = stage.arguments(pool, cells)
                    if stage.kinks and len(current._signs) < _MAX_SIGNS:
                        signs |= stage.signs(arguments, cells)
                    if stage is current._last_kinks and signs != current._signs:
                        break
                    pool = stack([pool, self._run(stage, arguments, inputs, degree, limits, cells)])
                if signs == current._signs:
                    return current._results(pool, cells)
            except EnclosureError:  # which a loser's error may have caused
                if signs == current._signs or cells > 1 or limits is None:
                    raise
            current = program(self._roots, self.names, inputs.bits, frozenset(signs))

    def _run(
        self, stage: _Stage, arguments: Models, inputs: Models, degree: int, limits: Limits | None, cells: int
    ) -> Models:
        def narrow(row: int) -> Interval:
            """Plain intervals know that a square is not negative, which a model may not."""
            box = box_of(self.names, one_cell(inputs, row % cells, cells), limits or dict)
            return enclose([stage.written[row // cells]], box, inputs.bits + 12)[0]

        if stage.kind == "curve":
            curves = [(curve, row * cells + cell) for curve, row in stage.curves for cell in range(cells)]
            return compose(curves, arguments, degree, narrow if limits else None)
        left = arguments.take(in_each_cell(stage.left, cells))
        if stage.kind == "abs":
            return ramp(left, _MINUS_ONE.value)
        squares = None if stage.squares is None else in_each_cell(stage.squares, cells)
        return left.times(arguments.take(in_each_cell(stage.right, cells)), squares)


@lru_cache(maxsize=256)
def program(roots: tuple[Expression, ...], names: tuple[str, ...], bits: int, signs: _Signs = frozenset()) -> Program:
    return Program(roots, names, bits, signs)


def batch_limit(roots: tuple[Expression, ...], names: tuple[str, ...], like: Models, powers: int) -> int:
    """On how many cells the expressions can be evaluated at once in little memory, with so many powers of time."""
    try:
        size = program(roots, names, like.bits).size
    except EnclosureError:
        return 1
    return _MAX_BATCH_ENTRIES // (size * (size + like.width) * powers)
