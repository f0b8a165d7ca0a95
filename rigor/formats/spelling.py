"""A caller's sympy expression as text, read off its attributes so that sympy need not be imported."""

from typing import Any

from ..kernel.errors import InputError
from ..kernel.language.parser import CALLS

_JOINTS = {"Add": " + ", "Mul": "*", "Pow": "^", "And": " and ", "Or": " or "}
_CONSTANTS = {"Pi": "pi", "Exp1": "exp(1)"}


def spelled(value: Any) -> Any:
    """The text of a sympy expression. Anything else stays as it is."""
    return as_text(value) if hasattr(value, "is_Symbol") and not isinstance(value, type) else value


def as_text(expression: Any) -> str:
    """The expression as sympy holds it, which is after any simplification that sympy has made."""
    kind = type(expression).__name__
    if expression.is_Symbol:
        if not expression.name.isidentifier() or expression.name == "pi":
            raise InputError(f"The sympy symbol {expression.name!r} is not a valid name.")
        return str(expression.name)
    if expression.is_Float:
        # One that came from a Python float means the decimal which that prints as.
        from_python = type(expression)(float(expression)) == expression
        return f"({float(expression)!r})" if from_python else f"({expression})"
    if expression.is_Rational:
        return f"({expression})"
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    parts = [as_text(argument) for argument in expression.args]
    if kind == "Pow" and parts[1] == "(1/2)":
        return f"sqrt({parts[0]})"
    if kind in _JOINTS:
        return f"({_JOINTS[kind].join(parts)})"
    if kind == "Not":
        return f"(not {parts[0]})"
    if expression.is_Relational and expression.rel_op in ("<", "<=", ">", ">="):
        return f"({parts[0]} {expression.rel_op} {parts[1]})"
    if kind.lower() in CALLS:
        return f"{kind.lower()}({', '.join(parts)})"
    raise InputError(f"The sympy expression {expression} uses {kind}, which the problem language lacks.")
