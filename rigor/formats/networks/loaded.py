"""A network as a reader gave it, with what a problem needs to know of its source."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ...kernel.errors import InputError
from ...kernel.networks.network import Network
from ..numbers import FORMATS
from .request import Request

_Layers = list[tuple[Any, ...]]
_Key = tuple[str, bool]  # an arithmetic, and `logits`


class _Reading(NamedTuple):
    layers: _Layers
    request: Request  # with what the reader has reported


class LoadedNetwork(Network):
    """`input_shapes` and `output_shapes` have the tensors by name, if the source names them.

    The last `remembered` outputs are to be fed back to the last inputs. `choices` has, for each output that is the
    index of a greatest score, the number of those scores.
    """

    def __init__(self, key: _Key, readings: Mapping[_Key, _Reading | str]) -> None:
        if isinstance(reading := readings[key], str):
            raise InputError(reading)
        super().__init__(reading.layers)
        self.input_shapes, self.output_shapes = reading.request.inputs, reading.request.outputs
        self.remembered, self.choices = reading.request.remembered, reading.request.choices
        self._key, self._readings = key, readings if len(readings) > 1 else {}

    def _as(self, key: _Key) -> LoadedNetwork:
        other = LoadedNetwork(key, self._readings)
        return other if self.remembered else other.without_memory()

    def without_memory(self) -> LoadedNetwork:
        """The same layers, with what they remember as ordinary inputs and outputs."""
        other = copy.copy(self)
        other.remembered = 0
        return other

    def in_arithmetic(self, arithmetic: str) -> LoadedNetwork:
        """The layers that cover a runtime in that format, or those for the reals."""
        key = arithmetic, self._key[1]
        is_other = key != self._key and key in self._readings
        return self._as(key) if is_other else self

    def scores(self) -> LoadedNetwork:
        """The same network, with the scores in place of each of its `choices`."""
        return self._as((self._key[0], True)) if self.choices else self


def loaded(read: Callable[[Request], _Layers], request: Request) -> LoadedNetwork:
    """Every form that may be wanted is read now, as a model in memory may change later."""
    key = request.arithmetic, request.logits
    readings: dict[_Key, _Reading | str] = {key: _Reading(read(request), request)}
    arithmetics = {"real", *FORMATS, request.arithmetic} if request.depends_on_arithmetic else {request.arithmetic}
    for other in {(name, logits) for name in arithmetics for logits in (key[1], key[1] or bool(request.choices))} - {
        key
    }:
        try:
            asked = replace(request, arithmetic=other[0], logits=other[1])
            readings[other] = _Reading(read(asked), asked)
        except InputError as error:
            readings[other] = str(error)
    return LoadedNetwork(key, readings)
