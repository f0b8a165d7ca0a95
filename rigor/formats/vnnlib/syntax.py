"""The parenthesised lists and the numbers of which queries and results are made.

The standard's `vnnlib` package (1.0.2) cannot stand in. It takes no file of version 1.0, no exponent and no whole
number beside a real variable, it rejects three of the standard's examples for spelling the type `Real`, and its
linear forms are in binary64. Its syntax tree keeps each number's text, so the tests use it as a second reader.
"""

import re
from decimal import Decimal
from fractions import Fraction
from typing import NoReturn

from ...kernel.errors import InputError
from ...kernel.schema import DECIMAL, excerpt
from ..files import MIB, FileName, read_text

MAX_BYTES = 32 * MIB
MAX_ITEMS = 1_500_000
MAX_NESTING = 10_000
MAX_NUMBER_LENGTH = 1100
MAX_EXPONENT = 1000

NUMBER = re.compile(rf"[-+]?{DECIMAL}")
_QUOTED = r'"[^"\n]*"|\|[^|]*\|'
_COMMENT = re.compile(rf"({_QUOTED})|;[^\n]*")
_WORD = r'[^\s()"|\[\]]+(?:\s*+\[[^()\[\]]*+\])?'  # a shape or an index belongs to the word before it
_WORDS = re.compile(rf"{_WORD}|\S")
_TOKEN = re.compile(rf'\([^()"|]{{0,200}}\)|{_QUOTED}|{_WORD}|\S')


class Form(list["str | Form"]):
    """A list in parentheses. Short lists that are written alike are one object."""

    __slots__ = ("offset",)
    offset: int

    @property
    def head(self) -> str:
        return self[0] if self and isinstance(self[0], str) else ""


class Source:
    """The text of a file, which may be gzipped, without its comments."""

    def __init__(self, path: FileName) -> None:
        self.path, text = path, read_text(path, MAX_BYTES).replace("\N{MINUS SIGN}", "-")
        if sum(map(text.count, ';"|')) > MAX_ITEMS:
            self.fail(f"it has more than {MAX_ITEMS:,} comments and quotes.")
        self.text = _COMMENT.sub(r"\1", text)

    def fail(self, cause: str, offset: int | None = None) -> NoReturn:
        line = None if offset is None else self.text.count("\n", 0, offset) + 1
        raise InputError(f"{self.path}: {f'line {line}: ' if line else ''}{cause}") from None

    def forms(self, start: int = 0) -> list[Form]:
        """The outermost lists from offset `start` on."""
        outermost: list[Form] = []
        unclosed: list[Form] = []
        known: dict[str, Form] = {}
        items = 0
        for match in _TOKEN.finditer(self.text, start):
            token, items = match.group(), items + 1
            if items > MAX_ITEMS:
                self.fail(f"it has more than {MAX_ITEMS:,} words and parentheses.", match.start())
            if token[0] == "(":
                if (form := known.get(token)) is None:
                    form = Form(_WORDS.findall(token[1:-1]))
                    form.offset, items = match.start(), items + len(form)
                    if token != "(" and unclosed:
                        known[token] = form
                (unclosed[-1] if unclosed else outermost).append(form)
                if token == "(":
                    unclosed.append(form)
                    if len(unclosed) > MAX_NESTING:
                        self.fail(f"parentheses nest more than {MAX_NESTING:,} deep.", match.start())
            elif not unclosed:
                self.fail(f"expected '(', not {excerpt(token)}.", match.start())
            elif token == ")":
                unclosed.pop()
            else:
                unclosed[-1].append(token)
        if unclosed:
            self.fail("a '(' is never closed. Is the file cut off?", unclosed[0].offset)
        return outermost


def number(word: str) -> Fraction:
    """The exact value of a decimal. Raises InputError."""
    if len(word) > MAX_NUMBER_LENGTH:
        raise InputError(f"{excerpt(word)} is longer than the {MAX_NUMBER_LENGTH:,} characters allowed for a number.")
    if not NUMBER.fullmatch(word):
        raise InputError(f"expected a finite decimal number, not {excerpt(word)}.")
    if abs(int(word.lower().partition("e")[2] or 0)) > MAX_EXPONENT:
        raise InputError(f"the exponent of {excerpt(word)} is beyond the limit of {MAX_EXPONENT:,}.")
    return Fraction(*Decimal(word).as_integer_ratio())  # twice as quick as Fraction(word)


def exact_decimal(value: Fraction) -> str | None:
    """All the digits of `value` with no exponent, unless they never end or are too many to read back."""
    top, bottom = value.as_integer_ratio()
    places = bottom.bit_length()
    if places + top.bit_length() // 3 > 3 * MAX_NUMBER_LENGTH or pow(10, places, bottom):
        return None
    digits = str(abs(top) * 10**places // bottom).zfill(places + 1)
    text = "-" * (top < 0) + f"{digits[:-places]}.{digits[-places:]}".rstrip("0").rstrip(".")
    return text if len(text) <= MAX_NUMBER_LENGTH else None


def exact_text(value: Fraction) -> str:
    """`value` in the expression language."""
    return exact_decimal(value) or str(value)
