"""sympy expressions, written out in the language of the problem file."""

from typing import Any

import sympy
from sympy.core.relational import Relational

from ..kernel.errors import InputError
from ..kernel.parser import CALLS

_JOINTS = {sympy.Add: " + ", sympy.Mul: "*", sympy.Pow: "^", sympy.And: " and ", sympy.Or: " or "}


def as_text(expression: Any) -> str:
    """The expression as sympy holds it, which is after any simplification that sympy has made."""
    if isinstance(expression, sympy.Symbol):
        if not expression.name.isidentifier() or expression.name == "pi":
            raise InputError(f"The sympy symbol {expression.name!r} is not a valid name.")
        return str(expression.name)
    if isinstance(expression, sympy.Float):
        # One that came from a Python float means the decimal which that prints as.
        from_python = sympy.Float(float(expression)) == expression
        return f"({float(expression)!r})" if from_python else f"({expression})"
    if isinstance(expression, sympy.Rational):
        return f"({expression})"
    if expression is sympy.pi or expression is sympy.E:
        return "pi" if expression is sympy.pi else "exp(1)"
    kind, parts = type(expression), [as_text(argument) for argument in expression.args]
    if kind is sympy.Pow and expression.exp == sympy.S.Half:
        return f"sqrt({parts[0]})"
    if kind in _JOINTS:
        return f"({_JOINTS[kind].join(parts)})"
    if kind is sympy.Not:
        return f"(not {parts[0]})"
    if isinstance(expression, Relational) and expression.rel_op in ("<", "<=", ">", ">="):
        return f"({parts[0]} {expression.rel_op} {parts[1]})"
    if kind.__name__.lower() in CALLS:
        return f"{kind.__name__.lower()}({', '.join(parts)})"
    raise InputError(f"The sympy expression {expression} uses {kind.__name__}, which the problem language lacks.")
