"""Groups of nodes that exporters write for one operation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ..circuit import SWISH, Circuit, Signal, Value, check_softplus_threshold
from .messages import REAL_BITS, kind_of
from .reductions import softmax_axes


def _setting(node: Any, name: str, default: Any) -> Any:
    entry = next((entry for entry in node.attribute if entry.name == name), None)
    return default if entry is None else entry.i if entry.type == entry.INT else list(entry.ints)


class Idioms:
    """`makers` has the node behind each name, and `values` what has been read so far."""

    def __init__(self, makers: Mapping[str, Any], values: Mapping[str, Value], circuit: Circuit, opset: int) -> None:
        self._makers, self._values, self._circuit, self._opset = makers, values, circuit, opset

    def _maker(self, name: str, *kinds: str) -> Any:
        node = self._makers.get(name)
        return node if node is not None and kind_of(node) in kinds else None

    def _plain_maker(self, name: str, kind: str) -> Any:
        node = self._maker(name, kind)
        return node if node is not None and not node.attribute else None

    def activation(self, node: Any, element_type: int) -> Value | None:
        """The result of an activation that is spelled with several nodes, if this node ends one."""
        values = self._values
        if kind_of(node) == "Mul" and len(node.input) == 2 and not node.attribute:
            for name, other in (node.input, node.input[::-1]):
                gate, x = self._plain_maker(other, "Sigmoid"), values[name]
                if gate and list(gate.input) == [name] and isinstance(x, Signal):
                    return self._circuit.activated(x, SWISH)
        if kind_of(node) == "Where" and (test := self._plain_maker(node.input[0], "Greater")):
            (argument, limit), (_, x, smooth) = test.input, node.input
            if self._is_softplus(smooth, argument, x) and not isinstance(threshold := values[limit], Signal):
                check_softplus_threshold(float(threshold.min()), REAL_BITS[element_type])
                if np.broadcast_shapes(threshold.shape, values[smooth].shape) == values[smooth].shape:
                    return values[smooth]
        return None

    def _is_softplus(self, result: str, argument: str, x: str) -> bool:
        """Whether result = softplus(argument) / beta and argument = x * beta, with or without a beta."""
        if argument != x:
            quotient, product = self._plain_maker(result, "Div"), self._plain_maker(argument, "Mul")
            if not quotient or not product or product.input[0] != x:
                return False
            betas = [self._values[node.input[1]] for node in (quotient, product)]
            if isinstance(betas[0], Signal) or isinstance(betas[1], Signal) or not np.array_equal(betas[0], betas[1]):
                return False
            result = quotient.input[0]
        return bool((node := self._plain_maker(result, "Softplus")) and list(node.input) == [argument])

    def _order_keepers(self, node: Any) -> tuple[str, list[Any]]:
        """The scores behind an ArgMax's operand, and the softmax and the subtracted log-sum-exp on the way."""
        name, passed = node.input[0] if node.input else "", list[Any]()
        if kind_of(node) not in ("ArgMax", "ArgMin"):
            return name, passed
        if softmax := self._maker(name, "Softmax", "LogSoftmax"):
            name, passed = softmax.input[0], [softmax]
        difference = self._plain_maker(name, "Sub")
        level = difference and self._maker(difference.input[1], "ReduceLogSumExp")
        if level and level.input[0] == difference.input[0] and _setting(level, "keepdims", 1):
            name, passed = difference.input[0], [*passed, level]
        return name, passed

    def operands(self, node: Any) -> list[str]:
        """The names to give to the node's operator. The index of the greatest probability is that of its score."""
        return [self._order_keepers(node)[0], *node.input[1:]]

    def needs(self, node: Any) -> list[str]:
        """The names to be read before the node."""
        axes = [name for other in self._order_keepers(node)[1] for name in other.input[1:]]
        return [name for name in (*self.operands(node), *axes) if name]

    def check(self, node: Any) -> None:
        """Raises InputError unless the nodes that `operands` passes over keep the order along the node's axis."""
        name, passed = self._order_keepers(node)
        for other in passed:
            rank = len(self._values[name].shape)
            if kind_of(other) == "ReduceLogSumExp":
                given = self._values[other.input[1]] if any(other.input[1:]) else _setting(other, "axes", [])
                axes = [] if isinstance(given, Signal) else np.ravel(given).tolist()
            else:
                axes = list(softmax_axes(rank, _setting(other, "axis", None), self._opset))
            if _setting(node, "axis", 0) % rank not in [axis % rank for axis in axes]:
                raise InputError("the softmax before it runs along another axis.")
            if self._circuit.request.floats() and not self._circuit.request.logits:
                raise InputError(
                    "in floats, the softmax before it may round a near tie either way. "
                    "Set logits = true for the scores, or verify it over the reals."
                )
