"""Claims from CSV, as programs write it and as spreadsheets save it."""

import csv
import io
import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ....kernel import schema
from ....kernel.errors import InputError
from .documents import HIGH, LOW, ClaimReader

_DELIMITERS = ",;\t|"
_TIME = ("", "t", "time")
_SPELLINGS = {
    "name": ("name", "variable", "var", "output", "state", "quantity", "expression"),
    "low": LOW,
    "high": HIGH,
    "time": _TIME[1:],
    "start": ("t0", "time0", *(a + b for a in _TIME for b in ("start", "from", "begin", *LOW)), "starttime"),
    "end": ("t1", "time1", *(a + b for a in _TIME for b in ("end", "to", "stop", *HIGH)), "endtime"),
}
_ROLES = {word: role for role, words in reversed(_SPELLINGS.items()) for word in words}
_IGNORED = ("note", "notes", "comment", "comments", "unit", "units", "index", "id", "step", "slice", "width", "engine")
_UNNAMED = {3: ("name", "low", "high"), 4: ("time", "name", "low", "high"), 5: ("start", "end", "name", "low", "high")}
_EXAMPLE = "Start with a header such as name,low,high or start,end,name,low,high"
_NUMERIC = re.compile(r"[-+\N{MINUS SIGN}]?(?:[.,]?[0-9][0-9.,' ]*(?:e[-+]?[0-9]+)?|inf(?:inity)?|nan|)", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1,234 and 1.234 can be read in two ways


class _Column(NamedTuple):
    role: str
    subject: str = ""  # in a table that has two columns for each quantity


class _Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        """A spreadsheet's error, such as #N/A, is none."""
        return self.cells[0].split()[:1] == ["#"]


def _role(word: str) -> str:
    return _ROLES.get(re.sub(r"[\W_]+", "", re.sub(r"[(\[](s|sec)[)\]]", "", word.lower())), "")


def _column(title: str, names: Collection[str]) -> _Column:
    if role := _role(title):
        return _Column(role)
    ends = "|".join(sorted((*LOW, *HIGH), key=len, reverse=True))
    patterns = (rf"(?P<of>.+?)[\s_.(\[]+(?P<end>{ends})[)\]]?", rf"(?P<end>{ends})[\s_.(\[]+(?P<of>.+?)[)\]]?")
    fused = re.fullmatch(rf"(?P<of>.+?)(?P<end>{ends})", title, re.IGNORECASE)
    matches = [match for pattern in patterns if (match := re.fullmatch(pattern, title, re.IGNORECASE))]
    known = [match for match in (*matches, fused) if match and match["of"] in names]
    return next((_Column(_role(match["end"]), match["of"]) for match in known or matches), _Column(""))


def _split(text: str, delimiter: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [_Row(reader.line_num, [cell.strip("\ufeff\u200b").strip() for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not readable as CSV: {error}.") from None
    return [row for row in rows if any(row.cells)]


def _is_header(columns: Sequence[_Column]) -> bool:
    named = any(column.role == "name" or column.subject for column in columns)
    return (
        named and sum(bool(column.role) for column in columns) > 1 and any(c.role in ("low", "high") for c in columns)
    )


def _refuse_claims_in_title(rows: Sequence[_Row]) -> None:
    for row in rows:
        filled = [cell for cell in row.cells if cell]
        if not row.is_comment and len(filled) > 1 and any(map(_NUMERIC.fullmatch, filled)):
            raise InputError(
                f"line {row.line}: it has numbers, but stands above the header. Move it, or start it with '# '."
            )


def _layout(text: str, names: Collection[str]) -> tuple[str, list[_Column], list[_Row]]:
    """The delimiter, the meaning of each column and the rows of claims. A title may stand above the header."""
    declared = re.match(r'\s*"?sep=(.)"?[^\S\n]*\n', text, re.IGNORECASE)
    text = "\n" * declared[0].count("\n") + text[declared.end() :] if declared else text
    splits = {delimiter: _split(text, delimiter) for delimiter in (declared[1] if declared else _DELIMITERS)}
    for delimiter, rows in splits.items():
        for index, row in enumerate(rows[:20]):
            columns = [_column(cell.lstrip("# "), names) for cell in row.cells]
            if _is_header(columns):
                _refuse_claims_in_title(rows[:index])
                return delimiter, _checked(columns, row, rows[index + 1 :]), rows[index + 1 :]
    for delimiter, rows in reversed(splits.items()):  # commas last, as they may be decimal marks
        first = next((row.cells for row in rows if not row.is_comment), [])
        if len(first) in _UNNAMED and first[-3] in names and all(map(_NUMERIC.fullmatch, first[-2:])):
            return delimiter, [_Column(role) for role in _UNNAMED[len(first)]], rows
    raise InputError(f"no table of claims is found. {_EXAMPLE}, or write JSON.")


def _checked(columns: list[_Column], header: _Row, rows: Sequence[_Row]) -> list[_Column]:
    place, roles = f"line {header.line}", [column.role for column in columns]
    for index, (column, title) in enumerate(zip(columns, header.cells, strict=True)):
        if column.role and columns.count(column) > 1:
            raise InputError(f"{place}: the column {schema.excerpt(title)} says the same as another.")
        # Numbers under a title that is not understood may be a time or a bound, which must not be lost.
        cells = (cell for row in rows for cell in row.cells[index : index + 1] if cell)
        if (
            (title or index)
            and not column.role
            and title.lower() not in _IGNORED
            and any(map(_NUMERIC.fullmatch, cells))
        ):
            raise InputError(f"{place}: the column {schema.excerpt(title)} is unknown. {_EXAMPLE}.")
    if ("start" in roles) != ("end" in roles) or ("time" in roles and "start" in roles):
        raise InputError(f"{place}: give either a column 'time', or both 'start' and 'end'.")
    if "name" not in roles and any(column.role in ("low", "high") and not column.subject for column in columns):
        raise InputError(f"{place}: a column 'name' is missing.")
    return columns


def _decimal_mark(cells: Sequence[tuple[int, str]], delimiter: str) -> str:
    """The cells that can be read in only one way decide for the others."""
    marks: dict[str, tuple[int, str]] = {}
    for line, cell in cells:
        if not _GROUPED.fullmatch(cell) and (found := re.findall("[.,]", cell)) and found.count(found[-1]) == 1:
            marks.setdefault(found[-1], (line, cell))
    if len(marks) > 1:
        (line, first), (later, second) = sorted(marks.values())
        raise InputError(f"lines {line} and {later}: {first!r} and {second!r} have different decimal marks. Use one.")
    doubtful = [(line, cell) for line, cell in cells if _GROUPED.fullmatch(cell)]
    usual = {",": ".", ";": ","}.get(delimiter, ".")
    if not marks and (odd := [(line, cell) for line, cell in doubtful if usual not in cell]):
        raise InputError(
            f"line {odd[0][0]}: {odd[0][1]!r} may have a decimal or a thousands mark. Add a digit, or drop the mark."
        )
    return next(iter(marks), usual)


def _number_text(cell: str, mark: str) -> str | None:
    """With a decimal point and without thousands marks. What is no number is left for the reader to refuse."""
    grouping = re.escape("." if mark == "," else ",") + "'\N{RIGHT SINGLE QUOTATION MARK} \N{NO-BREAK SPACE}\u202f"
    if re.fullmatch(rf"[-+\N{{MINUS SIGN}}]?[1-9][0-9]{{0,2}}([{grouping}][0-9]{{3}})+([{mark}][0-9]*)?", cell):
        cell = re.sub(f"[{grouping}]", "", cell)
    return (cell.replace(mark, ".") if cell.count(mark) == 1 else cell) or None


def read_table(text: str, reader: ClaimReader) -> None:
    """Add the claims of a table to `reader`. An empty cell is no bound, and a row without a time is at the horizon."""
    delimiter, columns, rows = _layout(text, {*reader.system.reported, *reader.system.sides})
    rows = [row for row in rows if not row.is_comment]
    rows = [row for row in rows if [_column(cell, reader.system.reported) for cell in row.cells] != columns]
    numeric = [index for index, column in enumerate(columns) if column.role not in ("", "name")]
    for line, cells in rows:
        if any(cells[len(columns) :]) or len(cells) <= numeric[-1]:
            hint = " With decimal commas, separate cells by semicolons." * (len(cells) > len(columns))
            raise InputError(f"line {line}: it has {len(cells)} cells, but the table has {len(columns)} columns.{hint}")
    mark = _decimal_mark([(line, cells[index]) for line, cells in rows for index in numeric], delimiter)
    for line, cells in rows:
        place = f"line {line}"
        values = {columns[index]: _number_text(cells[index], mark) for index in numeric}
        start, end = (values.get(_Column(role), values.get(_Column("time"))) for role in ("start", "end"))
        if (start is None) != (end is None):
            raise InputError(f"{place}: give both the start and the end, or neither.")
        when = reader.when(None if start is None else [start, end], f"{place}, time")
        name = next((cell for column, cell in zip(columns, cells, strict=False) if column.role == "name"), "")
        for subject in dict.fromkeys(column.subject for column in values if column.role in ("low", "high")):
            if not (subject or name):
                raise InputError(f"{place}: the name is missing.")
            low, high = values.get(_Column("low", subject)), values.get(_Column("high", subject))
            reader.add(subject or name, low, high, when, f"{place}, {subject}" if subject else place)
