"""Derivatives by the plain rules, kinks included. proofs/derivatives.md says what they enclose.

They use three operations that no text can name. "step"(a) is 1 for a > 0, 0 for a < 0 and either
of them at 0. "either"(s, a, b) is a where the step s is 1, and else b. "sech2"(a) is 1 - tanh(a)^2.
"""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce

from ... import schema
from ...errors import CertificateError, DomainError, EnclosureError
from ...language.derivative import ONE, ZERO, Slope, chain, minus
from ...language.expression import Expression, apply, enclose, enclose_node, nodes, variable, variables
from ...language.parser import Parser
from ...numbers.interval import Interval
from .identity import are_identical


def _step(kink: Expression) -> Expression:
    """1 where abs, min or max equals its first argument."""
    if kink.operation == "abs":
        return apply("step", *kink.arguments)
    return apply("step", apply("sub", *kink.arguments[:: 1 if kink.operation == "max" else -1]))


def _chain(node: Expression, da: Slope, db: Slope, step: Expression | None) -> Slope:
    """The derivative of `node`, from those of its first and last argument."""
    if step:
        return apply("either", step, da or ZERO, (minus(da) if node.operation == "abs" else db) or ZERO)
    return chain(node, da, db, partial(apply, "sech2"))


def enclose_rule(node: Expression, arguments: Sequence[Interval], bits: int) -> Interval:
    """`enclose_node`, for the nodes of a derivative too. A step may be given its tie, as it has only one value."""
    if node.operation == "step":
        low, high = arguments[0].ends()
        if not low.sign() and not high.sign():  # nothing moves to either side, so neither slope is ruled out
            return Interval(0, 1, bits=bits)
        return Interval(1, bits=bits) if low.sign() >= 0 else Interval(0, max(high.sign(), 0), bits=bits)
    if node.operation == "either":
        step, a, b = arguments
        return a.hull(b) if not step.is_point() else a if step.sign() else b
    if node.operation == "sech2":
        return 1 - arguments[0].tanh() ** 2
    return enclose_node(node, arguments, bits)


class Jacobian:
    """The derivatives of `roots` in the variables `names`. An entry that `rows` lacks is zero.

    `forms` are other ways to write entries, as text. They only ever narrow an enclosure.
    """

    def __init__(self, roots: Sequence[Expression], names: Collection[str]) -> None:
        if not all(root.is_plain for root in roots):
            raise DomainError("an expression may jump, or calls a network")
        self.roots, self.names = roots, list(names)
        kinks = [node for node in nodes(roots) if node.operation in ("abs", "min", "max")]
        steps, wanted = {kink: _step(kink) for kink in kinks}, set(names)
        taken = variables(roots)
        self.kinks = {f"step_{k}": kink for k, kink in enumerate(kinks, 1) if f"step_{k}" not in taken}
        self._steps = {name: steps[kink] for name, kink in self.kinks.items()}
        self._scope = {name: variable(name) for name in (*taken, *self._steps)}
        found: dict[Expression, dict[str, Expression]] = {}
        for node in nodes(roots):
            found[node] = {node.name: ONE} if node.operation == "variable" and node.name in wanted else {}
            if node.arguments:
                da, db = found[node.arguments[0]], found[node.arguments[-1]]
                slopes = {name: _chain(node, da.get(name), db.get(name), steps.get(node)) for name in da | db}
                found[node] = {name: slope for name, slope in slopes.items() if slope}
        self.rows = [found[root] for root in roots]
        # The roots come too, as a derivative may be defined where its function is not.
        self.order = nodes([*roots, *steps.values(), *(entry for row in self.rows for entry in row.values())])
        self.forms: list[dict[str, str]] = [{} for _ in roots]
        self._adopted: dict[tuple[int, str], Expression] = {}

    def adopt(self, row: int, name: str, text: str) -> None:
        """Raises CertificateError or InputError unless `text` is shown to equal that entry."""
        if self.forms[row].get(name) == text:
            return
        form = Parser().expression(text, self._scope, "a form of a derivative")
        if name not in self.rows[row] or not are_identical(self.rows[row][name], form, self._steps):
            raise CertificateError(f"{schema.excerpt(text)} is not shown to be the derivative in {name}")
        self.forms[row][name], self._adopted[row, name] = text, form

    def adopt_all(self, forms: object, place: str, pulse: Callable[[], None]) -> None:
        for row, entries in enumerate(schema.array(forms, place, len(self.roots))):
            for name, text in schema.table(entries, place, self.rows[row]).items():
                pulse()
                self.adopt(row, name, schema.text(text, place))

    def on(self, box: Mapping[str, Interval], bits: int) -> list[dict[str, Interval]]:
        """Enclose each entry over `box`. Raises DomainError if a root or an entry may be undefined there."""
        values: dict[Expression, Interval] = {}
        for node in self.order:
            arguments = [values[argument] for argument in node.arguments]
            values[node] = box[node.name] if node.operation == "variable" else enclose_rule(node, arguments, bits)
        rows = [{name: values[entry] for name, entry in row.items()} for row in self.rows]
        known = {**box, **{key: values[node] for key, node in self._steps.items()}}
        for (row, name), form in self._adopted.items():
            with contextlib.suppress(EnclosureError):
                rows[row][name] = rows[row][name].intersect(enclose([form], known, bits)[0])
        return rows

    def matrix(self, box: Mapping[str, Interval], bits: int, subject: str) -> list[list[Interval]]:
        """The same with a column for each name, and with `subject` named in the error."""
        zero = Interval(0, bits=bits)
        try:
            return [[row.get(name, zero) for name in self.names] for row in self.on(box, bits)]
        except DomainError as error:
            raise DomainError(f"{subject} may be undefined or not Lipschitz ({error})") from None

    def sparse(self, matrix: Sequence[Sequence[Interval]]) -> list[dict[str, Interval]]:
        """Of such a matrix, the entries that `rows` has."""
        pairs = zip(self.rows, matrix, strict=True)
        return [{name: x for name, x in zip(self.names, spans, strict=True) if name in row} for row, spans in pairs]


def size(span: Interval) -> Fraction:
    return abs(span).hi


def norm(matrix: Sequence[Sequence[Interval]], columns: slice = slice(None)) -> Fraction:
    """A bound on the maximum norm of every matrix within some `columns` of this one."""
    return max((sum(map(size, row[columns]), Fraction(0)) for row in matrix), default=Fraction(0))


def hull(matrices: Sequence[Sequence[Sequence[Interval]]]) -> list[list[Interval]]:
    rows = zip(*matrices, strict=True)
    return [[reduce(Interval.hull, entries) for entries in zip(*row, strict=True)] for row in rows]
