"""sympy's derivatives of the kernel's expressions. They are proposals, which the kernel checks before it uses them.

sympy objects are built from the nodes of an expression, so no text is ever evaluated.
"""

import contextlib
import operator
from collections.abc import Callable, Iterator, Mapping
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from ...kernel.errors import CertificateError, InputError
from ...kernel.language.expression import Expression, nodes, variables
from ...kernel.rules.lipschitz.derivative import Jacobian

_SIGNS = {"add": " + ", "sub": " - ", "neg": "-", "mul": "*", "div": "/", "pow": "^"}
_MAX_SIZE = 200  # of an expression once its definitions are written out
_MAX_SIZE_TO_FACTOR, _MAX_POWER = 60, 64
_MAX_BITS_TO_FACTOR = 128  # of a coefficient: sympy looks for a prime beyond all of them

_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "pow": operator.pow,
    # In tanh, the derivative mentions its argument once, so that intervals enclose it without excess.
    "sigmoid": lambda a: (1 + sympy.tanh(a / 2)) / 2,
    **{name: getattr(sympy, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh")},
    **{name: getattr(sympy, name) for name in ("asin", "acos", "sinh", "cosh", "erf")},
}


class _Kink(sympy.Function):  # type: ignore[misc]
    """abs(a), min(a, b) or max(a, b). The arguments are that name, the step that picks a, and a and b."""

    def _eval_derivative(self, symbol: Any) -> Any:
        _, step, a, b = self.args
        return step * a.diff(symbol) + (1 - step) * b.diff(symbol)


class _Printer(StrPrinter):  # type: ignore[misc]
    """In the language of the problem file."""

    def _print_Exp1(self, _: Any) -> str:
        return "exp(1)"

    def _print__Kink(self, kink: Any) -> str:
        name, _, *sides = kink.args
        return f"{name}({', '.join(map(self._print, sides[:1] if name.name == 'abs' else sides))})"


def _text(expression: Any) -> str:
    return str(_Printer().doprint(expression)).replace("**", "^")


def _written(node: Expression) -> str:
    """A constant as it was written."""
    parts = list(map(_written, node.arguments))
    if node.operation in _SIGNS:
        return f"({_SIGNS[node.operation].join(parts if len(parts) > 1 else ['', *parts])})"
    if node.operation == "number":
        return str(node.value) if node.value.denominator == 1 and node.value >= 0 else f"({node.value})"
    return f"{node.operation}({', '.join(parts)})" if parts else "pi"


def _converted(jacobian: Jacobian) -> dict[Expression, Any]:
    """Each node that is of moderate size and that the language of the problem file can write."""
    found: dict[Expression, Any] = {}
    sizes, steps = dict[Expression, int](), {kink: name for name, kink in jacobian.kinks.items()}
    powers: dict[Expression, Fraction] = {}
    for node in nodes(jacobian.roots):
        name, parts = node.operation, [found.get(argument) for argument in node.arguments]
        sizes[node] = 1 + sum(sizes[argument] for argument in node.arguments)
        # sympy multiplies out the constant of a power of a power.
        powers[node] = max((powers[argument] for argument in node.arguments), default=Fraction(1))
        powers[node] *= max(abs(node.arguments[1].value), Fraction(1)) if name == "pow" else 1
        is_large = sizes[node] > _MAX_SIZE or powers[node] > _MAX_POWER
        if is_large or name == "blur" or any(part is None for part in parts):
            continue
        if name == "number":
            found[node] = sympy.Rational(*node.value.as_integer_ratio())
        elif name == "variable":
            found[node] = sympy.Symbol(node.name)
        elif not variables([node]):  # sympy would rewrite it in ways that the kernel cannot follow
            found[node] = sympy.Symbol(_written(node))
        elif node in steps:
            a: Any = parts[0]
            found[node] = _Kink(sympy.Symbol(name), sympy.Symbol(steps[node]), a, -a if name == "abs" else parts[1])
        elif name in _FUNCTIONS:
            found[node] = _FUNCTIONS[name](*parts)
    return found


def _rewritings(derivative: Any) -> Iterator[Any]:
    yield derivative
    if sympy.count_ops(derivative) > _MAX_SIZE_TO_FACTOR:
        return
    # With functions as plain symbols, exp(1000*z) is not taken for a polynomial of degree 1000.
    atoms = sorted(derivative.atoms(sympy.Function), key=sympy.default_sort_key)
    masks = {atom: sympy.Dummy() for atom in atoms}
    masked, unmask = derivative.xreplace(masks), {mask: atom for atom, mask in masks.items()}
    degree = sum(abs(power.exp) for power in masked.atoms(sympy.Pow) if power.exp.is_Rational)
    yield sympy.factor_terms(masked).xreplace(unmask)
    is_short = all(max(abs(x.p), x.q).bit_length() <= _MAX_BITS_TO_FACTOR for x in masked.atoms(sympy.Rational))
    if is_short and degree <= 12 and len(masked.free_symbols) <= 4 and masked.is_rational_function():
        with contextlib.suppress(sympy.PolynomialError, NotImplementedError):
            yield sympy.factor(masked).xreplace(unmask)
            if len(masked.free_symbols) == 1:
                yield sympy.apart(masked).xreplace(unmask)


def _mentions(expression: Any) -> tuple[int, int]:
    """Interval arithmetic loses least where each variable is mentioned least."""
    return sum(part.is_Symbol for part in sympy.preorder_traversal(expression)), sympy.count_ops(expression)


def _readable(form: Any, jacobian: Jacobian, converted: Mapping[Expression, Any]) -> str:
    """With each step written as a function of what it tests."""
    step, tests = sympy.Function("step"), {}
    for name, kink in jacobian.kinks.items():
        if kink in converted:
            a, b = converted[kink.arguments[0]], converted[kink.arguments[-1]]
            tests[name] = _text(step({"abs": a, "max": a - b, "min": b - a}[kink.operation]))
    return _text(form.xreplace({sympy.Symbol(name): sympy.Symbol(text) for name, text in tests.items()}))


def propose(jacobian: Jacobian, pulse: Callable[[], None]) -> list[dict[str, str]]:
    """Have `jacobian` adopt the best of sympy's forms of each entry, and return those for people to read.

    An entry is left out if it is too large, or if the kernel can confirm none of its forms.
    """
    converted, rows = _converted(jacobian), list[dict[str, str]]()
    for row, root in enumerate(jacobian.roots):
        rows.append({})
        for name in jacobian.rows[row] if root in converted else ():
            pulse()
            for form in sorted(_rewritings(converted[root].diff(sympy.Symbol(name))), key=_mentions):
                with contextlib.suppress(CertificateError, InputError):
                    jacobian.adopt(row, name, _text(form))
                    rows[-1][name] = _readable(form, jacobian, converted)
                    break
    return rows
