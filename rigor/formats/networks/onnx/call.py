"""One ONNX node with its operands, as the code for an operator sees it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....kernel.errors import InputError
from ...limits import Allowance
from ..circuit import Circuit, Signal, Value
from ..stages import Array

FRACTION_COST = 32  # in plain numbers, for the allowance


@dataclass
class Call:
    operands: list[Value | None]  # None where an optional one is left out
    options: dict[str, Any]
    results: int
    opset: int
    element_type: int  # of the operands that depend on the input
    circuit: Circuit
    allowance: Allowance

    def has(self, index: int) -> bool:
        return index < len(self.operands) and self.operands[index] is not None

    def value(self, index: int) -> Value:
        if index >= len(self.operands) or (operand := self.operands[index]) is None:
            raise InputError(f"its operand {index + 1} is missing.")
        return operand

    def values(self) -> list[Value]:
        return [self.value(index) for index in range(max(len(self.operands), 1))]

    def constant(self, index: int) -> Array:
        if isinstance(operand := self.value(index), Signal):
            raise InputError(f"its operand {index + 1} depends on the input, where only a constant is supported.")
        return operand

    def signal(self, index: int = 0) -> Signal:
        return self.circuit.lifted(self.value(index))

    def setting(self, name: str, index: int) -> Any:
        """What early opsets give as an attribute and later ones as an operand, or None."""
        if self.has(index) and name in self.options:
            raise InputError(f"it gives {name!r} twice.")
        return self.constant(index) if self.has(index) else self.options.get(name)

    def number(self, name: str, default: float) -> float:
        """The defaults of attributes are binary32, like the attributes."""
        if not math.isfinite(value := float(self.options.get(name, np.float32(default)))):
            raise InputError(f"its {name!r} is infinite or not a number.")
        return value

    def integers(self, name: str, index: int) -> list[int] | None:
        if (given := self.setting(name, index)) is None:
            return None
        if given.dtype.kind not in "iu" or given.ndim > 1 or given.size > 100_000:
            raise InputError(f"its {name!r} is not a list of whole numbers.")
        return [int(entry) for entry in given.ravel()]

    def reserve(self, shape: Sequence[int]) -> None:
        """To be called before a tensor is made that may be larger than the operands."""
        self.allowance.spend(math.prod(shape))


class Operator(NamedTuple):
    run: Callable[[Call], Value | list[Value]]
    operands: int | None  # the most that it takes
    attributes: str = ""  # all that it may have: any other could change its meaning
