"""Choosing the pieces on which an activation's slopes are enclosed."""

import itertools
from collections.abc import Callable
from fractions import Fraction

from ...kernel.errors import EnclosureError
from ...kernel.numbers.interval import Interval, decimal_text
from ...kernel.rules.lipschitz.slopes import Derivative
from ...kernel.rules.lipschitz.tails import slopes_beyond

_SLACK = Fraction(1, 10_000)  # of the largest slope
_MAX_PIECES, _FARTHEST = 1000, 1 << 14
_NARROWEST = Fraction(1, 1 << 30)  # of a piece's distance from zero, or of 1

_Piece = tuple[Fraction, Fraction]  # both ends; a half-line has its one end twice


class _Pieces:
    """The enclosure on each piece, or None where there is none, and the slopes that are seen to be attained."""

    def __init__(self, derivative: Derivative, bits: int) -> None:
        self._derivative, self._bits = derivative, bits
        self.spans: dict[_Piece, Interval | None] = {}
        self._seen: list[Fraction] = []
        self.error: EnclosureError | None = None

    def add(self, low: Fraction, high: Fraction) -> None:
        derivative, bits = self._derivative, self._bits
        try:
            span = derivative.between(Interval(low, high, bits=bits)) if low < high else None
            self.spans[low, high] = slopes_beyond(derivative, low, bits) if span is None else span
            slope = derivative.between(Interval((low + high) / 2, bits=bits)).midpoint
            self._seen = [min([slope, *self._seen]), max([slope, *self._seen])]
        except EnclosureError as error:
            self.spans[low, high], self.error = None, error

    def is_loose(self, piece: _Piece, signs: set[int]) -> bool:
        """`signs` are those of the pieces. It takes one of each to show that the activation is not monotone."""
        if (span := self.spans[piece]) is None:
            return True
        least, most = self._seen
        slack = max(_SLACK * most, -_SLACK * least)
        blurs_sign = span.lo < 0 <= least or most <= 0 < span.hi
        if least < 0 < most and piece[0] < piece[1]:
            blurs_sign = (span.lo < 0 and -1 not in signs) or (span.hi > 0 and 1 not in signs)
        return blurs_sign or span.lo < least - slack or span.hi > most + slack

    def split(self, piece: _Piece) -> bool:
        low, high = piece
        if (abs(low) >= _FARTHEST) if low == high else (high - low < _NARROWEST * (abs(low) + 1)):
            return False
        del self.spans[piece]
        middle = Fraction(0) if low < 0 < high else (low + high) / 2
        parts = [(2 * low, 2 * low), (min(low, 2 * low), max(low, 2 * low))]
        for part in parts if low == high else [(low, middle), (middle, high)]:
            self.add(*part)
        return True

    def refine(self, pulse: Callable[[], None]) -> list[Fraction]:
        """The cuts, once little is left to gain. Raises EnclosureError if a piece has no enclosure."""
        while len(self.spans) < _MAX_PIECES:
            failed = [piece for piece, span in self.spans.items() if span is None]
            # Following one failure to its end is the quickest way to learn that it has no cure.
            signs = {span.sign() for span in self.spans.values() if span is not None}
            loose = failed[-1:] or [piece for piece in self.spans if self.is_loose(piece, signs)]
            pulse()
            if not sum(map(self.split, loose[: _MAX_PIECES - len(self.spans)])):
                break
        if self.error and any(span is None for span in self.spans.values()):
            raise self.error
        return sorted({end for piece in self.spans for end in piece})


def whole_line(derivative: Derivative, bits: int, pulse: Callable[[], None]) -> list[Fraction] | None:
    """Cuts for the whole line, or None if no bound is found there."""
    pieces = _Pieces(derivative, bits)
    for piece in itertools.pairwise(map(Fraction, (-1, -1, 0, 1, 1))):
        pieces.add(*piece)
    try:
        return pieces.refine(pulse)
    except EnclosureError:
        return None


def within(derivative: Derivative, span: Interval, bits: int, pulse: Callable[[], None]) -> list[Fraction]:
    """Cuts that cover `span`. Raises EnclosureError if the slopes may be unbounded there."""
    low, high = Fraction(decimal_text(span.lo, 12, upward=False)), Fraction(decimal_text(span.hi, 12, upward=True))
    pieces = _Pieces(derivative, bits)
    pieces.add(low, high if low < high else high + _NARROWEST)
    return pieces.refine(pulse)
