"""Choosing the reader for a model in memory."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...kernel.errors import InputError
from .objects.ownership import comes_from
from .objects.sklearn_models import read_sklearn
from .objects.torch_modules import is_plain, read_sequential
from .request import Request
from .stages import Stage


def is_model(value: object) -> bool:
    return any(hasattr(value, name) for name in ("named_modules", "coefs_", "get_params")) or _is_baseline(value)


def _is_baseline(value: object) -> bool:
    return comes_from(value, "stable_baselines3") and hasattr(value, "predict")


def _without_tensors(read: Callable[[Any, Request], list[Stage]], model: Any, request: Request) -> list[Stage]:
    request.refuse_tensor_names()
    return read(model, request)


def reader_of(model: Any, input_shape: Any, vec_normalize: Any, *, by_export: bool) -> Callable[[Request], list[Stage]]:
    """A model is exported at most once, however often it is then read."""
    if _is_baseline(model):
        from .objects.baselines import baseline_reader

        if input_shape is not None:
            raise InputError("input_shape: its observation space gives the shape already.")
        return baseline_reader(model, vec_normalize)
    if vec_normalize is not None:
        raise InputError("vec_normalize: it is no model or policy of Stable-Baselines3.")
    is_module = isinstance(model, getattr(sys.modules.get("torch.nn"), "Module", ()))
    if is_module and (by_export or input_shape is not None or not is_plain(model)):
        from .objects.torch_export import exported, input_shapes
        from .onnx.graph import read_onnx

        return partial(read_onnx, exported(model, input_shapes(model, input_shape)), Path())
    if input_shape is not None:
        raise InputError("input_shape: it is no torch.nn.Module.")
    return partial(_without_tensors, read_sequential if hasattr(model, "named_modules") else read_sklearn, model)
