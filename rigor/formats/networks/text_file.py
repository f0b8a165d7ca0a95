"""Networks as text: .nnet, POLAR and Sherlock. A number means the nearest binary64."""

import itertools
import math
import re
from collections.abc import Iterator

import numpy as np

from ...kernel.errors import InputError
from ...kernel.schema import DECIMAL, excerpt
from ..limits import MAX_LAYERS, MAX_WIDTH, weight_allowance
from .circuit import Circuit
from .request import Request
from .stages import Array, Stage

_NUMBER = re.compile(rf"[-+\u2212]?{DECIMAL}")
_INFINITY = re.compile(r"[-+]?inf(inity)?", re.IGNORECASE | re.ASCII)
_POLAR_ACTIVATIONS = {"relu": "relu", "tanh": "tanh", "sigmoid": "sigmoid", "affine": "linear", "linear": "linear"}
_Match = re.Match[str]


def looks_like_text(content: bytes) -> bool:
    """Each of these formats starts with a count or a comment, in whatever encoding."""
    return bool(re.match(rb"[\xef\xbb\xbf\xff\xfe\0\s]*[0-9/]", content[:4096]))


def read_text_network(text: str, request: Request) -> list[Stage]:
    first = re.search(r"\S[^\n]{0,200}(\n[^\n]{0,200})?", text)  # the other formats have no commas
    is_nnet = first and (first[0].startswith("//") or "," in first[0])
    return _read_nnet(text, request) if is_nnet else _read_polar(text)


def _fault(found: _Match, cause: str) -> InputError:
    line = found.string.count("\n", 0, found.start()) + 1
    return InputError(f"line {line}: {cause}")


def _shown(found: _Match) -> str:
    return excerpt(found.string[found.start() : min(found.end(), found.start() + 100)])


def _number(word: _Match, *, may_be_infinite: bool = False) -> float:
    if word.end() - word.start() <= 1500:
        if _NUMBER.fullmatch(word[0]) and math.isfinite(value := float(word[0].replace("\u2212", "-"))):
            return value
        if may_be_infinite and _INFINITY.fullmatch(word[0]):
            return float(word[0])
    raise _fault(word, f"{_shown(word)} is not a finite number.")


def _count(word: _Match, what: str, least: int, most: int) -> int:
    if not (value := _number(word)).is_integer() or not least <= value <= most:
        raise _fault(word, f"the number of {what} must be a whole number from {least} to {most:,}, not {word[0]}.")
    return int(value)


def _next(parts: Iterator[_Match], what: str) -> _Match:
    if (part := next(parts, None)) is None:
        raise InputError(f"it ends before {what}. Is the file cut off?")
    return part


def _check_size(sizes: list[int]) -> None:
    weight_allowance().spend(sum(inputs * outputs for inputs, outputs in itertools.pairwise(sizes)))


_FIELD = re.compile(r"[^\s,]+|,(?=\s*+,\s*+[^\s,])")  # an empty field inside a row is a fault, not a gap to close


def _fields(line: _Match, most: int) -> list[_Match]:
    """Up to one more than `most`, which is enough to tell that there are too many."""
    return list(itertools.islice(_FIELD.finditer(line.string, *line.span()), most + 1))


def _row(lines: Iterator[_Match], length: int, what: str) -> list[float]:
    return _numbers(_next(lines, what), length, what)


def _numbers(line: _Match, length: int, what: str, *, may_be_infinite: bool = False) -> list[float]:
    values = [_number(field, may_be_infinite=may_be_infinite) for field in _fields(line, length)]
    if len(values) != length:
        raise _fault(line, f"expected {length} for {what}, but it has {'more' if len(values) > length else 'fewer'}.")
    return values


def _nnet_sizes(lines: Iterator[_Match]) -> list[int]:
    header = _fields(line := _next(lines, "its header"), 4)
    if len(header) not in (1, 4):  # OVERT writes only the first
        raise _fault(line, "a .nnet file starts with four counts: layers, inputs, outputs and the widest layer.")
    layers = _count(header[0], "layers", 1, MAX_LAYERS)
    ends = [_count(word, "neurons", 1, MAX_WIDTH) for word in header[1:3]]
    line = _next(lines, "its layer sizes")
    sizes = [_count(word, "neurons", 1, MAX_WIDTH) for word in _fields(line, layers + 2)]
    inputs, outputs = ends or sizes[:1] + sizes[-1:]
    # Some writers repeat the size of the output.
    if sizes[:1] != [inputs] or sizes[layers:] not in ([outputs], [outputs] * 2):
        raise _fault(line, f"these are not the sizes of {layers} layers from {inputs} inputs to {outputs} outputs.")
    _check_size(sizes[: layers + 1])
    if _numbers(line := _next(lines, "its flag"), 1, "the flag") != [0]:
        raise _fault(line, "the flag is not 0, and readers of this format disagree on what that means.")
    return sizes[: layers + 1]


def _nnet_scaling(lines: Iterator[_Match], inputs: int) -> list[Array]:
    """The least and greatest inputs, and the means and ranges, whose last entries are for all outputs."""
    rows = [_next(lines, "its normalisation") for _ in range(4)]
    if all([_number(field, may_be_infinite=True) for field in _fields(row, 1)] == [0] for row in rows):
        return [np.array(-math.inf), np.array(math.inf), np.zeros(inputs + 1), np.ones(inputs + 1)]
    low, high = (np.array(_numbers(row, inputs, "the inputs' limits", may_be_infinite=True)) for row in rows[:2])
    means, ranges = (np.array(_numbers(row, inputs + 1, "the inputs and the output")) for row in rows[2:])
    if (low > high).any():
        raise _fault(rows[1], "the greatest value of an input is below its least.")
    if not ranges.all():
        raise _fault(rows[3], "a range is zero.")
    return [low, high, means, ranges]


def _read_nnet(text: str, request: Request) -> list[Stage]:
    lines = (line for line in re.finditer(r"[^\s,][^\n]*|,[\s,]*+", text) if not text.startswith("//", line.start()))
    sizes = _nnet_sizes(lines)
    low, high, means, ranges = _nnet_scaling(lines, sizes[0])
    circuit = Circuit(sizes[:1], request)
    x = circuit.plus(circuit.clipped(circuit.input, low, high), means[:-1], -1)
    x = circuit.divided(x, ranges[:-1]) if (ranges[:-1] != 1).any() else x
    for number, (inputs, outputs) in enumerate(itertools.pairwise(sizes), 1):
        weights = np.array([np.array(_row(lines, inputs, f"a row of layer {number}")) for _ in range(outputs)])
        bias = np.array([_row(lines, 1, f"a bias of layer {number}")[0] for _ in range(outputs)])
        x = circuit.activated(circuit.dense(x, weights, bias), "relu" if number < len(sizes) - 1 else "linear")
    if extra := next(lines, None):
        raise _fault(extra, "the last layer has ended, but the file goes on.")
    return circuit.stages(circuit.plus(circuit.scaled(x, ranges[-1]) if ranges[-1] != 1 else x, means[-1]))


def _polar_activation(word: _Match) -> str:
    if (name := word[0][:20].lower()) not in _POLAR_ACTIVATIONS:
        raise _fault(word, f"{_shown(word)} is neither a finite number nor one of ReLU, tanh, sigmoid and Affine.")
    return _POLAR_ACTIVATIONS[name]


def _read_polar(text: str) -> list[Stage]:
    """Sherlock's format is POLAR's without the activations, and may lack the offset and scale."""
    words: Iterator[_Match] = re.finditer(r"\S+", text)
    inputs, outputs = (_count(_next(words, "its header"), what, 1, MAX_WIDTH) for what in ("inputs", "outputs"))
    hidden = _count(_next(words, "its header"), "hidden layers", 0, MAX_LAYERS)
    sizes = [inputs, *(_count(_next(words, "its sizes"), "neurons", 1, MAX_WIDTH) for _ in range(hidden)), outputs]
    _check_size(sizes)
    first = _next(words, "its weights")
    words, named = itertools.chain([first], words), text[first.start()].isalpha()
    names = [_polar_activation(_next(words, "its activations")) if named else None for _ in sizes[1:]]
    stages = []
    for number, ((columns, rows), name) in enumerate(zip(itertools.pairwise(sizes), names, strict=True), 1):
        entries = (_number(_next(words, f"the end of layer {number}")) for _ in itertools.count())
        table = np.fromiter(entries, float, rows * (columns + 1)).reshape(rows, -1)  # each row ends in its bias
        stages.append(Stage(table[:, :-1], table[:, -1], name))
    if not (rest := list(itertools.islice(words, 3))) and not named:
        return stages
    if len(rest) < 2:
        raise InputError("it ends before its offset and scale. Is the file cut off?")
    if len(rest) > 2:
        raise _fault(rest[2], "the weights, the offset and the scale have ended, but the file goes on.")
    circuit, (offset, scale) = Circuit([outputs]), (np.array(_number(word)) for word in rest)
    y = circuit.plus(circuit.input, offset, -1)
    return stages + (circuit.stages(circuit.scaled(y, scale) if scale != 1 else y) if offset or scale != 1 else [])
