"""What a reader is asked for, and what it reports beside the layers."""

from dataclasses import dataclass, field

from ..numbers import FORMATS, Format

Shapes = dict[str, tuple[int, ...]]


@dataclass
class Request:
    logits: bool = False
    arithmetic: str = "real"
    # Filled in by the reader:
    depends_on_arithmetic: bool = False
    inputs: Shapes = field(default_factory=dict)  # the tensors that make up the network's inputs, if they have names
    outputs: Shapes = field(default_factory=dict)

    def floats(self) -> Format | None:
        """The format in which the network is deployed, or None over the reals. Ask only where it matters."""
        self.depends_on_arithmetic = True
        return FORMATS.get(self.arithmetic)
