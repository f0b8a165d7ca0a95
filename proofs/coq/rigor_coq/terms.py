"""Expressions and conditions as Coq text, in the notation of `Spec.Syntax`."""

import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from .errors import NotCovered, Rejected

# Coq's levels of notation. A higher one binds more loosely.
ATOM, APPLICATION, POWER, SIGN, PRODUCT, SUM, RATIO, COMPARISON, NOT, AND, OR = (
    0,
    10,
    30,
    35,
    40,
    50,
    55,
    70,
    75,
    80,
    85,
)
MAX_EXPONENT = 4096
MAX_BITS = 12_000

Constant = Fraction | float
ARITHMETIC = {
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, operator.truediv),
}
FUNCTIONS: dict[str, Callable[[Any], float]] = {
    "sqrt": math.sqrt,
    "exp": math.exp,
    "log": math.log,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "atan": math.atan,
    "tanh": math.tanh,
    "sigmoid": lambda x: (1 + math.tanh(x / 2)) / 2,
}


@dataclass(frozen=True)
class Term:
    """`constant` is the value where no name is read: exact if it is a Fraction, and else a rough one.

    `switches` says that the value may jump, as that of a conditional does.
    """

    text: str
    level: int = ATOM
    constant: Constant | None = None
    is_condition: bool = False
    switches: bool = False

    def within(self, level: int) -> str:
        return self.text if self.level <= level else f"({self.text})"


def rational(value: Fraction) -> str:
    """A literal of Coq's type Q, as a decimal if that is short."""
    for places in range(20):
        if 10**places % value.denominator == 0:
            digits = str(abs(value.numerator) * 10**places // value.denominator).zfill(places + 1)
            sign = "-" if value < 0 else ""
            return f"{sign}{digits[:-places]}.{digits[-places:]}" if places else f"{sign}{digits}"
    return f"{value.numerator} # {value.denominator}"


def number(value: Fraction) -> Term:
    text = rational(value)
    return Term(text, RATIO if "#" in text else SIGN if value < 0 else ATOM, value)


def argument(value: Fraction) -> str:
    return number(value).within(ATOM)


def listed(items: Iterable[str]) -> str:
    return f"[{'; '.join(items)}]"


def variable(name: str) -> Term:
    return Term(f'"{name}"')


PI = Term("Pi", constant=math.pi)
TIME = Term("(Var time)")


def _built(text: str, level: int, parts: list[Term], compute: Callable[..., Any] | None = None) -> Term:
    if any(part.is_condition for part in parts):
        raise Rejected("a condition stands where a number is needed")
    constant, values = None, [part.constant for part in parts]
    if compute and None not in values:
        try:
            constant = compute(*values)
            if not all(isinstance(value, Fraction) for value in values):
                constant = float(constant)  # The larger of a Fraction and a rough value is not known exactly.
        except (ArithmeticError, ValueError):
            constant = math.nan  # Coq finds out whether it matters: a branch that is not taken need not be defined.
        if isinstance(constant, Fraction) and max(map(int.bit_length, constant.as_integer_ratio())) > MAX_BITS:
            raise Rejected(f"a constant has more than {MAX_BITS} bits")
    return Term(text, level, constant, switches=any(part.switches for part in parts))


def _applied(head: str, parts: list[Term], compute: Callable[..., Any]) -> Term:
    return _built(" ".join([head, *(part.within(ATOM) for part in parts)]), APPLICATION, parts, compute)


def arithmetic(sign: str, a: Term, b: Term) -> Term:
    level, compute = ARITHMETIC[sign]
    return _built(f"{a.within(level)} {sign} {b.within(level - 1)}", level, [a, b], compute)


def negative(a: Term) -> Term:
    # Coq reads a minus before a digit as part of the number, and so would take -2^2 for 4.
    operand = f"({a.text})" if a.level == POWER else a.within(POWER)
    return _built(f"-{operand}", SIGN, [a], operator.neg)


def power(base: Term, exponent: Term) -> Term:
    k = exponent.constant
    if not isinstance(k, Fraction) or k.denominator != 1:
        return _applied("RealPow", [base, exponent], math.pow)
    size = abs(k.numerator)
    if size > MAX_EXPONENT:
        raise Rejected(f"an exponent is above {MAX_EXPONENT}")
    term = _built(f"{base.within(ATOM)} ^ {size}", POWER, [base], lambda x: x**size)
    return term if k >= 0 else arithmetic("/", number(Fraction(1)), term)


def call(function: str, parts: list[Term]) -> Term:
    if function in FUNCTIONS and len(parts) == 1:
        return _applied(f"Call {function.title()}", parts, FUNCTIONS[function])
    if function == "abs" and len(parts) == 1:
        return _applied("Abs", parts, abs)
    if function in ("min", "max") and len(parts) > 1:
        result = parts[0]
        for part in parts[1:]:
            result = _applied(function.title(), [result, part], min if function == "min" else max)
        return result
    if function == "floor" and len(parts) == 1:
        return replace(_applied("Floor", parts, lambda x: Fraction(math.floor(x))), switches=True)
    if function == "ceil" and len(parts) == 1:
        return negative(call("floor", [negative(parts[0])]))
    if function == "sign" and len(parts) == 1:
        minus, zero, plus = (number(Fraction(k)) for k in (-1, 0, 1))
        above, below = (comparison(sign, parts[0], zero) for sign in "><")
        return conditional(above, plus, conditional(below, minus, zero))
    if function == "clip" and len(parts) == 3:
        return call("min", [call("max", parts[:2]), parts[2]])
    raise NotCovered(f"the function {function!r} of {len(parts)} argument{'s' * (len(parts) != 1)}")


def comparison(sign: str, a: Term, b: Term) -> Term:
    return replace(_built(f"{a.within(SUM)} {sign} {b.within(SUM)}", COMPARISON, [a, b]), is_condition=True)


def _logical(text: str, level: int, parts: list[Term]) -> Term:
    if not all(part.is_condition for part in parts):
        raise Rejected("a number stands where a condition is needed")
    return Term(text, level, is_condition=True)


def junction(word: str, parts: list[Term]) -> Term:
    sign, level = (" /\\ ", AND) if word == "and" else (" \\/ ", OR)
    return _logical(sign.join(part.within(level - 1) for part in parts), level, parts)


def denial(part: Term) -> Term:
    return _logical(f"~ {part.within(ATOM)}", NOT, [part])


def conditional(condition: Term, then: Term, otherwise: Term) -> Term:
    test = _logical(condition.text, condition.level, [condition]).within(ATOM)
    text = f"If {test} {then.within(ATOM)} {otherwise.within(ATOM)}"
    return replace(_built(text, APPLICATION, [then, otherwise]), switches=True)
