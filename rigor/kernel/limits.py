"""What a certificate may ask of the kernel. The search goes through the same checks."""

from fractions import Fraction

MIN_PRECISION, MAX_PRECISION = 2, 1024
MAX_ORDER, MAX_SYMBOLS = 12, 2000
MAX_NUMBER_BITS, MAX_DIGITS = 12_000, 3700  # so whatever is held can be written and read again


def digits_of(*values: Fraction) -> int:
    """The length in bits of the longest numerator or denominator."""
    return max(part.bit_length() for value in values for part in value.as_integer_ratio())
