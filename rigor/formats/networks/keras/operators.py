"""Arithmetic that a Keras model has between its layers, as `x + y`. Keras 3 and 2 each record it in their own way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ..circuit import Circuit, Signal, Value
from ..operations import product, quotient

_OF_KERAS_3 = {"Add": "+", "Subtract": "-", "Multiply": "*", "Divide": "/", "TrueDivide": "/", "Negative": "negative"}
_OF_KERAS_2 = {
    **dict.fromkeys(["__operators__.add", "math.add"], "+"),
    **dict.fromkeys(["math.truediv", "math.divide"], "/"),
    "math.subtract": "-",
    "math.multiply": "*",
    "math.negative": "negative",
}

Use = tuple[str, int]  # a layer, and which of its calls


def operator_of(entry: Mapping[str, Any]) -> str | None:
    """None for a layer. In Keras 3 an operation may have a layer's class name, but is never `trainable`."""
    if entry["class_name"] == "TFOpLambda":
        if (function := entry["config"]["function"]) not in _OF_KERAS_2:
            raise InputError(f"its function {excerpt(function)} is not supported.")
        return _OF_KERAS_2[function]
    return None if "trainable" in entry["config"] else _OF_KERAS_3.get(entry["class_name"])


def _operand(given: Any) -> Use | float:
    if isinstance(given, dict) and given.get("class_name") == "__keras_tensor__":
        given = given["config"]["keras_history"]
    if isinstance(given, list) and len(given) == 3 and given[0] == "_CONSTANT_VALUE":
        given = given[2]
    elif isinstance(given, list) and len(given) == 3 and isinstance(given[0], str) and not given[2]:
        return given[0], given[1]
    if isinstance(given, bool) or not isinstance(given, int | float):
        raise InputError(
            f"an operand is {excerpt(given)}, where only a tensor of the model or one number is supported."
        )
    return float(given)


def operands_of(call: Any) -> list[Use | float]:
    if isinstance(call, dict):
        positional, named = call["args"], call["kwargs"]
    else:
        named = {key: value for key, value in call[3].items() if key != "name"}
        positional = [call[:3], *([named.pop("y")] if "y" in named else [])]
    if named:
        raise InputError(f"it is called with {excerpt(list(named))}, which is not supported.")
    return list(map(_operand, positional))


def applied(circuit: Circuit, operator: str, operands: list[Value]) -> Signal:
    if operator == "negative":
        (x,) = operands
        return circuit.scaled(circuit.lifted(x), np.array(-1.0))
    left, right = operands
    if not isinstance(left, Signal):
        if operator == "/":
            return circuit.each(circuit.lifted(right), left, "({})/z")
        right = applied(circuit, "negative", [right]) if operator == "-" else circuit.lifted(right)
        return circuit.scaled(right, left) if operator == "*" else circuit.plus(right, left)
    if operator in "+-":
        return circuit.plus(left, right, 1 if operator == "+" else -1)
    if isinstance(right, Signal):
        return (product if operator == "*" else quotient)(circuit, left, right)
    return circuit.scaled(left, right) if operator == "*" else circuit.divided(left, right)
