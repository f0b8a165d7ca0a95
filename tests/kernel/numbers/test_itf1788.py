"""The IEEE 1788 test vectors, for every operation that Interval offers."""

import math
import operator
import re
from collections import Counter
from fractions import Fraction

from oracle import ROOT, ball

from rigor import DomainError, Interval
from rigor.kernel.errors import MagnitudeError

OPERATIONS = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "pos", "abs", "pow")},
    **{
        name: getattr(Interval, name)
        for name in ("sqrt", "exp", "log", "sin", "cos", "tan", "atan", "tanh", "min", "max")
    },
    "div": operator.truediv,
    "recip": lambda x: 1 / x,
    "sqr": lambda x: x**2,
    "pown": operator.pow,
    "convexHull": Interval.hull,
    "intersection": Interval.intersect,
}


def end(text):
    """The binary64 that the vector means. The expected results take a decimal as the nearest one."""
    return float.fromhex(text) if "x" in text.lower() else float(text)


def span(text):
    if re.search("empty|nai", text):
        return None
    parts = ["-inf", "inf"] if "entire" in text else text.split(",")
    return end(parts[0].strip()), end(parts[-1].strip())


def vectors(folder):
    for path in sorted(folder.glob("*.itl")):
        text = re.sub(r"/\*.*?\*/|//[^\n]*", "", path.read_text(), flags=re.S)
        for name, given, expected in re.findall(r"^\s*(\w+)\s+(\[[^=;]*)=\s*\[([^\]]*)\][^;]*;", text, flags=re.M):
            if name in OPERATIONS:
                power = [int(given.rpartition("]")[2].split()[-1])] if name == "pown" else []
                yield name, [span(part) for part in re.findall(r"\[([^\]]*)\]", given)], power, span(expected)


def leaves_the_domain(name, spans, power):
    (low, high), (least, most) = spans[0], spans[-1]
    if name == "tan":
        return ((ball(low) / ball(0).pi() + 0.5).floor() - (ball(high) / ball(0).pi() + 0.5).floor()) != 0
    if name == "pow":
        return low < 0 or (low == 0 and least <= 0)
    if name == "intersection":
        return high < least or most < low
    divides = name in ("div", "recip") or (name == "pown" and power[0] < 0)
    return {"sqrt": low < 0, "log": low <= 0}.get(name, divides and least <= 0 <= most)


def nudged(value, direction):
    for _ in range(4):
        value = math.nextafter(value, direction * math.inf)
    return value


def outcome(name, spans, power, expected):
    if any(given is None or math.isinf(given[0]) or math.isinf(given[1]) for given in spans):
        return "Refused: an empty or unbounded input"
    try:
        result = OPERATIONS[name](*(Interval(*map(Fraction, given)) for given in spans), *power)
    except DomainError:
        assert leaves_the_domain(name, spans, power), (name, spans)
        return "Refused: an input reaches outside the domain"
    except MagnitudeError:
        assert math.isinf(expected[1]), (name, spans)
        return "Refused: the result is above 2^1048576"
    if leaves_the_domain(name, spans, power):  # 1788 leaves out what our pow defines: whole powers of x <= 0
        assert name == "pow" and spans[1][0] == spans[1][1] and spans[1][0].is_integer()
        assert all(Fraction(x) ** int(spans[1][0]) in result for x in spans[0])
        return "Enclosed, where 1788 defines less: a whole power of a base that is not positive"
    low, high = float_around(result.lo, -1), float_around(result.hi, 1)
    assert nudged(expected[0], -1) <= low <= expected[0] and expected[1] <= high <= nudged(expected[1], 1), (
        name,
        spans,
        power,
    )
    return "Enclosed, within 4 ulps"


def float_around(value, direction):
    """Our end points have no overflow or underflow, so they are compared as the binary64 outside them."""
    largest = Fraction(math.nextafter(math.inf, 0))
    nearest = float(max(-largest, min(value, largest)))
    return math.nextafter(nearest, direction * math.inf) if (value - Fraction(nearest)) * direction > 0 else nearest


def test_every_vector_is_enclosed_or_refused_and_the_docs_have_the_counts(shared):
    counts = Counter(outcome(*vector) for vector in vectors(shared / "itf1788"))
    rows = re.findall(
        r"^\| ((?:Enclosed|Refused).*) \| ([\d,]+) \|$", (ROOT / "docs/intervals.md").read_text(), flags=re.M
    )
    assert counts == {label: int(count.replace(",", "")) for label, count in rows}
