"""Transcendental functions at one dyadic point, from power series in exact integers.

A number is held as an integer count of units, a unit being 2^-p. Each function returns such a
count with a bound on its error in units. proofs/series.md derives the bounds.
"""

from functools import lru_cache


def fixed(mantissa: int, exponent: int, p: int) -> int:
    """mantissa * 2^exponent in units, less than one unit too low."""
    return mantissa << (exponent + p) if exponent + p >= 0 else mantissa >> (-exponent - p)


def _factorial_sums(r: int, p: int) -> tuple[list[int], int]:
    """The sums of r^k / k! over each residue of k modulo 4, for |r| <= 1, and their total error."""
    sums, term, k, size = [0, 0, 0, 0], 1 << p, 0, abs(r)
    while term:
        sums[k & 3] += -term if r < 0 and k & 1 else term
        k += 1
        term = ((term * size) >> p) // k
    return sums, 2 * k + 4


def arc_series(numerator: int, denominator: int, p: int, *, hyperbolic: bool) -> tuple[int, int]:
    """atan, or atanh, of a ratio of size at most 1/2. The denominator is positive."""
    power = (abs(numerator) << p) // denominator
    square = (power * power) >> p
    total, k = 0, 0
    while power:
        term = power // (2 * k + 1)
        total += term if hyperbolic or k % 2 == 0 else -term
        power = (power * square) >> p
        k += 1
    return -total if numerator < 0 else total, 4 * k + 4


@lru_cache(maxsize=256)
def half_pi(p: int) -> int:
    """pi/2 within two units, by Machin's formula."""
    guard = p.bit_length() + 10
    fifth, _ = arc_series(1, 5, p + guard, hyperbolic=False)
    small, _ = arc_series(1, 239, p + guard, hyperbolic=False)
    return (8 * fifth - 2 * small) >> guard


@lru_cache(maxsize=256)
def log_two(p: int) -> int:
    """log 2 within two units."""
    guard = p.bit_length() + 10
    return (2 * arc_series(1, 3, p + guard, hyperbolic=True)[0]) >> guard


def exp(mantissa: int, exponent: int, p: int) -> tuple[int, int, int]:
    """(value, error, n) with exp(x) = (value +- error) units * 2^n. Needs |x| < 2^(p - 8)."""
    x, step = fixed(mantissa, exponent, p), log_two(p)
    n = (2 * x + step) // (2 * step)
    sums, error = _factorial_sums(x - n * step, p)
    return sum(sums), error + 2 * (1 + 2 * abs(n)), n


def sin_cos(mantissa: int, exponent: int, p: int) -> tuple[int, int, int, int]:
    """(sin, cos, error, quadrant). The quadrant, floor(2x/pi), is right if both exceed the error."""
    x, step = fixed(mantissa, exponent, p), half_pi(p)
    n = (2 * x + step) // (2 * step)
    sums, error = _factorial_sums(x - n * step, p)
    sine, cosine = sums[1] - sums[3], sums[0] - sums[2]
    quadrant = n if sine > 0 else n - 1
    for _ in range(n % 4):
        sine, cosine = cosine, -sine
    return sine, cosine, error + 1 + 2 * abs(n), quadrant


def log(mantissa: int, exponent: int, p: int) -> tuple[int, int]:
    """log(x) for x > 0, as n log 2 + 2 atanh((m - 1) / (m + 1)) with 2/3 <= m <= 4/3."""
    length = mantissa.bit_length()
    if 3 * mantissa < 2 << length:
        length -= 1
    one, n = 1 << length, exponent + length
    value, error = arc_series(mantissa - one, mantissa + one, p, hyperbolic=True)
    return 2 * value + n * log_two(p), 2 * error + 2 * abs(n)


def atan(mantissa: int, exponent: int, p: int) -> tuple[int, int]:
    """atan(x), reduced about 0, 1 or infinity."""
    top, bottom = abs(mantissa) << max(exponent, 0), 1 << max(-exponent, 0)
    if 2 * top <= bottom:
        eighths, ratio = 0, (top, bottom)
    elif top <= 2 * bottom:
        eighths, ratio = 1, (top - bottom, top + bottom)
    else:
        eighths, ratio = 2, (-bottom, top)
    value, error = arc_series(*ratio, p, hyperbolic=False)
    value += eighths * half_pi(p - 1)
    return -value if mantissa < 0 else value, error + 4
