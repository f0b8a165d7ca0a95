"""What a reader is asked for, and what it reports beside the layers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from ...kernel.errors import InputError
from ..numbers import FORMATS, Format

Shapes = dict[str, tuple[int, ...]]


@dataclass
class Request:
    logits: bool = False
    arithmetic: str = "real"
    output: Sequence[str | int] | None = None
    memory: Mapping[str, str | int] = field(default_factory=dict)
    # Filled in by the reader:
    depends_on_arithmetic: bool = False
    inputs: Shapes = field(default_factory=dict)  # the tensors that make up the network's inputs, if they have names
    outputs: Shapes = field(default_factory=dict)
    remembered: int = 0  # how many of the last outputs are fed back to the last inputs
    choices: dict[int, int] = field(default_factory=dict)  # for each output that is an argmax: of how many scores

    def refuse_tensor_names(self) -> None:
        if self.output is not None or self.memory:
            raise InputError(
                "'output' and 'memory' name tensors of an ONNX graph or a torch.nn.Module, which this is not."
            )

    def floats(self) -> Format | None:
        """The format in which the network is deployed, or None over the reals. Ask only where it matters."""
        self.depends_on_arithmetic = True
        return FORMATS.get(self.arithmetic)
