"""The kernel's layers and networks, with activations that may be sympy expressions."""

from collections.abc import Iterable, Mapping
from typing import Any

from .formats.spelling import spelled
from .kernel.errors import InputError
from .kernel.networks import network


class _StandsForItsBase(type):
    """Whatever the kernel builds itself, as from a file, counts as an instance too."""

    def __instancecheck__(cls, instance: object) -> bool:
        is_ours = cls.__module__ == __name__
        return isinstance(instance, cls.__bases__) if is_ours else super().__instancecheck__(instance)


def _with_text(position: int, layer: Any) -> Any:
    try:
        if isinstance(layer, Mapping):
            return {key: spelled(value) if key == "activation" else value for key, value in layer.items()}
        return (*layer[:2], *map(spelled, layer[2:])) if isinstance(layer, tuple | list) else layer
    except InputError as error:
        raise InputError(f"network layer {position}: {error}") from None


class Layer(network.Layer, metaclass=_StandsForItsBase):
    __doc__ = network.Layer.__doc__

    def __init__(self, weights: Any, bias: Any = None, activation: Any = "linear", *more: Any, **named: Any) -> None:
        super().__init__(weights, bias, spelled(activation), *more, **named)


class Network(network.Network, metaclass=_StandsForItsBase):
    __doc__ = network.Network.__doc__

    def __init__(self, layers: Iterable[Any]) -> None:
        super().__init__(_with_text(*entry) for entry in enumerate(layers, 1))
