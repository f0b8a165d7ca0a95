"""A caller's sympy expression as text, read off its attributes so that sympy need not be imported."""

from functools import reduce
from typing import Any

from ..kernel.errors import InputError
from ..kernel.language.library import CALLS

_JOINTS = {"Add": " + ", "Mul": "*", "Pow": "^", "And": " and ", "Or": " or ", "Mod": " % "}
_CONSTANTS = {"Pi": "pi", "Exp1": "exp(1)", "Infinity": "inf", "BooleanTrue": "(0 < 1)", "BooleanFalse": "(1 < 0)"}
# With the same value and the same domain.
_RESTATED = {
    "Heaviside": "1 if {0} > 0 else 0 if {0} < 0 else {1}",
    "KroneckerDelta": "1 if {0} == {1} else 0",
    "ITE": "{0} and {1} or not {0} and {2}",
    "Implies": "not {0} or {1}",
    "frac": "{0} % 1",
    "erfc": "1 - erf({0})",
    "sec": "1/cos({0})",
    "csc": "1/sin({0})",
    "cot": "cos({0})/sin({0})",
    "asinh": "log({0} + sqrt({0}^2 + 1))",
    "acosh": "log({0} + sqrt({0}^2 - 1))",
    "atanh": "log((1 + {0})/(1 - {0}))/2",
}


def spelled(value: Any) -> Any:
    """The text of a sympy expression. Anything else stays as it is."""
    return as_text(value) if hasattr(value, "is_Symbol") and not isinstance(value, type) else value


def _piecewise(expression: Any) -> str:
    """Where no piece applies sympy has no value, and neither has an index past the end of a list."""
    *pieces, (last, test) = ((as_text(value), as_text(test)) for value, test in expression.args)
    text = last if test == _CONSTANTS["BooleanTrue"] else f"[{last}][0 if {test} else 1]"
    return "(" + "".join(f"{value} if {test} else " for value, test in pieces) + text + ")"


def _entry(expression: Any) -> str:
    """Of a list in [definitions], or of an array of one dimension."""
    base, index = expression.args
    listed = f"[{', '.join(map(as_text, base))}]" if hasattr(base, "tolist") else as_text(base.label)
    return f"{listed}[{as_text(index)}]"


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
    if getattr(expression, "name", None) == kind and expression.is_Function:  # a network, or a function of ours
        return f"{kind}({', '.join(map(as_text, expression.args))})"
    if kind in _CONSTANTS:
        return _CONSTANTS[kind]
    if kind in ("re", "im"):  # which sympy brings in where it does not know that a symbol is real
        return as_text(expression.args[0]) if kind == "re" else f"(0*{as_text(expression.args[0])})"
    if kind == "Piecewise":
        return _piecewise(expression)
    if kind == "Indexed" and len(expression.indices) == 1:
        return _entry(expression)
    if kind == "Derivative":
        names = [as_text(name) for name in expression.variables]
        return reduce(lambda text, name: f"diff({text}, {name})", names, as_text(expression.expr))
    parts = [as_text(argument) for argument in expression.args]
    if kind in _RESTATED:
        return "(" + _RESTATED[kind].format(*parts) + ")"
    if kind == "Pow" and parts[1] == "(1/2)":
        return f"sqrt({parts[0]})"
    if kind in _JOINTS:
        return f"({_JOINTS[kind].join(parts)})"
    if kind == "Tuple":
        return f"[{', '.join(parts)}]"
    if kind == "Xor":
        return "((" + " + ".join(f"(1 if {part} else 0)" for part in parts) + ") % 2 == 1)"
    if kind == "Not":
        return f"(not {parts[0]})"
    if expression.is_Relational:
        return f"({parts[0]} {expression.rel_op} {parts[1]})"
    if (name := "ceil" if kind == "ceiling" else kind.lower()) in CALLS:
        return f"{name}({', '.join(parts)})"
    raise InputError(f"The sympy expression {expression} uses {kind}, which the problem language lacks.")
