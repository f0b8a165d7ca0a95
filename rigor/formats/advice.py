"""The right spelling for what people try first, in the words of Python, NumPy, MATLAB or another verifier."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..kernel.errors import ExpressionError, InputError
from ..kernel.language.library import CALLS

_CONDITIONAL = "Write A if CONDITION else B."
_DELAY = 'To keep a value for one sample, give it a state, and write late = "u" in [update].'
_JITTER = "Sampling instants are fixed. For a control that comes late by an unknown time, see docs/recipes.md#jitter."
_SET = 'Give each state its range in [states], and narrow that box with assume = "CONDITION" above the tables.'
_JUMP = 'Write [[jump]], with when = "CONDITION" and set = { state = "expression" }.'
_MODULE = r"(?:\w+\.)*"

# Each pattern is tried where the parser stopped.
_SPELLINGS = {
    rf"{_MODULE}(where|ifelse|if_else|piecewise|select|if|then)\b|\?": _CONDITIONAL,
    r"elif\b|elseif\b": "Write A if CONDITION else B if OTHER else C.",
    rf"{_MODULE}(step|heaviside)\s*\(": "Write 1 if x >= 0 else 0.",
    rf"{_MODULE}(mod|fmod|rem)\s*\(": "Write a % b.",
    rf"{_MODULE}(sat|saturate|clamp)\s*\(": "Write clip(x, low, high).",
    rf"{_MODULE}relu\s*\(": "Write max(x, 0).",
    rf"{_MODULE}(int|trunc|fix)\s*\(": "Write floor(x), ceil(x) or round(x).",
    rf"{_MODULE}ln\s*\(": "Write log(x).",
    rf"{_MODULE}(interp1d?|lookup|table)\s*\(": "Write interp(x, [xs], [ys]).",
    rf"{_MODULE}(rand|randn|random|uniform|normal|noise)\s*\(": "Give the noise a range in [inputs].",
    r"(delay|prev|previous|last)\s*\(|\w+\s*\(\s*t\s*-": _DELAY,
    r"(integral|integrate)\s*\(": 'Give the integral a state, and write z = "x" in [dynamics].',
    r"\w+\s*\(\s*t\s*\)": "Write a state without (t), and in sympy as a Symbol.",
    r"(?<=/)/": "Write floor(a/b).",
    r"(?<=-)>|=>|implies\b": "Write 'A implies B' as: not A or B.",
    r"~=|(?<=<)>": "Write !=.",
    r"[!~]": "Write 'not'.",
    r"=": "Compare with ==.",
    r"&": "Write 'and'.",
    r"\|": "Write 'or', or abs(x).",
    r"(true|false)\b": "Write 1 or 0, and test with == 1.",
    r",": "Decimals take a point.",
    "\u03c0": "Write pi.",
    r"\w*[\u00b2\u00b3]": "Write a power with ^.",
    "[\u2010-\u2014]": "It is a dash. Write a minus sign as -.",
    r"(forever|infinity|infinite|oo)\b|(?-i:Inf)\b": "For all time, write inf.",
}
_KEYS = {
    **dict.fromkeys(["initial", "init", "initial_set", "constraints"], _SET),
    **dict.fromkeys(["jumps", "event", "events", "reset", "transition", "transitions"], _JUMP),
    **dict.fromkeys(["mode", "modes"], "Make the mode a state, and write A if mode == 1 else B in its equations."),
    **dict.fromkeys(["delay", "latency"], _DELAY),
    **dict.fromkeys(["noise", "disturbance", "disturbances"], "Give each a range in [inputs]."),
    "jitter": _JITTER,
}


def _advice(cause: str, text: str, start: int) -> str | None:
    if cause.startswith("a condition is needed"):  # the parser stops before a sign that it does not know
        if not (sign := re.compile(r"[\w.]*\)?\s*(?=[=~])").match(text, start)):
            return None
        start = sign.end()
    elif not re.search(r"is (unknown|unexpected|missing)", cause):
        return None
    for pattern, advice in _SPELLINGS.items():
        if re.compile(pattern, re.IGNORECASE).match(text, start, start + 200):
            return advice
    member = re.compile(r"(?:\w+\.)+(\w+)").match(text, start, start + 200)
    if member and (name := member[1].replace("arc", "a", 1)) in (*CALLS, "pi"):
        return f"Write {name}{'(...)' * (name != 'pi')}, with no module before it."
    return None


@contextmanager
def spellings_advised() -> Iterator[None]:
    """Where the parser stops at a foreign spelling, its guess gives way to the right one."""
    try:
        yield
    except ExpressionError as error:
        place, cause, text, column = error.args
        advice = _advice(cause, text, column - 1)
        raise InputError(f"{place}{cause.partition('. ')[0].rstrip('.')}. {advice}" if advice else str(error)) from None


def _table(tables: Mapping[str, Any], key: str) -> Mapping[str, Any]:
    return tables[key] if isinstance(tables.get(key), Mapping) else {}


def _entries(tables: Mapping[str, Any], key: str) -> list[Any]:
    return list(tables[key]) if isinstance(tables.get(key), list | tuple) else []


def _misplaced_sets(tables: Mapping[str, Any]) -> Iterator[str]:
    for key in ("states", "parameters", "inputs"):
        for name, value in _table(tables, key).items():
            if name in ("assume", "initial") and isinstance(value, str) and {"<", ">"} & set(value):
                yield f'[{key}]: a condition on the set is written assume = "CONDITION", above all tables.'
            if isinstance(value, Mapping):
                yield f"[{key}] {name}: write a number or [low, high], not a table."
            if isinstance(value, bool):
                yield f"[{key}] {name}: write 1 or 0, and test it with {name} == 1."
    if _entries(tables, "assume"):
        yield "assume: write one condition, and join its parts with 'and'."


def _misplaced_changes(tables: Mapping[str, Any]) -> Iterator[str]:
    if _entries(tables, "period"):
        yield f"period: it takes one value. {_JITTER}"
    for number, jump in enumerate(_entries(tables, "jump"), 1):
        if isinstance(jump, Mapping) and (jump.keys() & {"guard", "reset", "if"} or isinstance(jump.get("set"), str)):
            yield f"[[jump]] {number}: it is not understood. {_JUMP}"
    for number, entry in enumerate(_entries(tables, "require"), 1):
        if isinstance(entry, Mapping) and (keys := entry.keys() & {"never", "avoid", "unsafe"}):
            yield f'[[require]] {number}: the key {min(keys)!r} is unknown. Write always = "not (CONDITION)".'
        if isinstance(entry, str):
            yield f'[[require]] {number}: say when it must hold, as in {{"always": CONDITION}}.'


def check_first_tries(tables: Mapping[str, Any]) -> None:
    """The kernel refuses all of these too, but does not say what to write."""
    if (listed := _entries(tables, "network")) and all(isinstance(entry, Mapping) for entry in listed):
        raise InputError(
            "[[network]]: there is only one, in single brackets. Give each of several a table [networks.NAME], "
            'and call them in [sampled], as u = "NAME(x, v)".'
        )
    unknown = (f"problem: the key {key!r} is unknown. {_KEYS[key]}" for key in tables if key in _KEYS)
    for message in (*unknown, *_misplaced_sets(tables), *_misplaced_changes(tables)):
        raise InputError(message)
