"""Exact numbers as text, and as the binary floats that other tools hold."""

import math
from fractions import Fraction
from typing import NamedTuple

from ..kernel.networks import rounding
from ..kernel.numbers.interval import decimal_text

MAX_DIGITS = 1400  # every binary64 has fewer, and the parser reads as many


def exact_text(value: Fraction, digits: int = MAX_DIGITS) -> str:
    """A decimal if one of at most so many digits is exact, and else the ratio."""
    text = decimal_text(value, digits, upward=True)
    return text if len(text) < MAX_DIGITS and Fraction(text) == value else str(value)


class Format(NamedTuple):
    """An IEEE 754 binary format. Its numbers go on past the largest, so that overflow needs no case of its own."""

    name: str
    precision: int
    least_exponent: int  # of the smallest subnormal number
    overflow: int  # numbers from 2^overflow on stand for infinity

    def ulp(self, value: Fraction) -> Fraction:
        """The step from a float of this size to the next larger one."""
        exponent = value.numerator.bit_length() - value.denominator.bit_length()
        exponent += abs(value) >= Fraction(2) ** exponent
        return Fraction(2) ** (max(exponent - self.precision, self.least_exponent) if value else self.least_exponent)

    def nearest(self, value: Fraction) -> Fraction:
        """Ties go to the even number."""
        spacing = self.ulp(value)
        return round(value / spacing) * spacing

    def below(self, value: Fraction, *, strictly: bool = False) -> Fraction:
        """The greatest number of the format that is at most `value`, or `strictly` less."""
        spacing = self.ulp(value)
        found = math.floor(value / spacing) * spacing
        return self.below(value - spacing / 4) if strictly and found == value else found

    def above(self, value: Fraction, *, strictly: bool = False) -> Fraction:
        return -self.below(-value, strictly=strictly)

    @property
    def least_normal(self) -> Fraction:
        return Fraction(2) ** (self.least_exponent + self.precision - 1)

    def is_finite(self, value: Fraction) -> bool:
        return abs(value) < 1 << self.overflow


FORMATS = {name: Format(name, digits, 2 - top - digits, top + 1) for name, (digits, top) in rounding.FORMATS.items()}
FLOAT32, FLOAT64 = FORMATS["float32"], FORMATS["float64"]
