"""Any `torch.nn.Module`, through PyTorch's own export to ONNX."""

import contextlib
import importlib
import importlib.util
import inspect
import io
import logging
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ....kernel import schema
from ....kernel.errors import InputError
from ...limits import MAX_WIDTH

_OPSET = 18
_LIBRARIES = {"torch", "stable_baselines3"}  # their own conditions are on shapes, and on whether arguments are valid


def input_shapes(module: Any, given: Any) -> list[tuple[int, ...]]:
    """One shape for each argument of `forward`. Without any `given`, one row for the first module with weights."""
    if given is None:
        first = next((part for part in module.modules() if list(part.parameters(recurse=False))), None)
        parameters = inspect.signature(module.forward).parameters.values()
        required = [p for p in parameters if p.default is p.empty and p.kind is not p.VAR_KEYWORD]
        if not (size := getattr(first, "in_features", None) or getattr(first, "input_size", None)) or len(required) > 1:
            raise InputError(
                "the shape of its input is not evident. Give it with the batch, as in input_shape=(1, 4), "
                "or a list with one shape for each argument of forward()."
            )
        return [(1, size)]
    listed = schema.array(given, "input_shape")
    shapes = listed if listed and all(map(schema.is_array, listed)) else [listed]
    return [tuple(schema.integer(size, "input_shape", 1, MAX_WIDTH) for size in shape) for shape in shapes]


def _tensors(result: Any) -> list[Any]:
    parts = result.values() if isinstance(result, dict) else result if isinstance(result, list | tuple) else None
    return [result] if parts is None else [tensor for part in parts for tensor in _tensors(part)]


def _require_function(torch: Any, module: Any, examples: tuple[Any, ...]) -> None:
    """An export records one call, so every call has to do the same."""
    for name, part in module.named_modules():
        is_random = "Dropout" in type(part).__name__ and getattr(part, "p", None) != 0
        if part.training and (is_random or getattr(part, "running_mean", None) is not None):
            raise InputError(f"its module {name} is in training mode. Call model.eval() first.")
    try:
        first, second = (_tensors(module(*(x.clone() for x in examples))) for _ in range(2))
    except Exception as error:  # the code is the caller's
        shapes = " and ".join(str(tuple(x.shape)) for x in examples)
        raise InputError(
            f"forward() fails on an input of shape {shapes} ({_first_line(error)}). Give another input_shape."
        ) from None
    if not all(map(torch.is_tensor, first)):
        raise InputError("forward() returns something else than tensors. Wrap it in a module that returns its action.")
    if not all(torch.allclose(a, b, rtol=0, atol=0, equal_nan=True) for a, b in zip(first, second, strict=True)):
        raise InputError(
            "two calls on the same input differ, so it is random or keeps a state. "
            "Make the state an argument and a result of forward(), and name them in 'memory'."
        )


def _first_line(error: BaseException) -> str:
    return (str(error.__cause__ or error).strip().splitlines() or [type(error).__name__])[0][:200].rstrip(".")


def _names(module: Any, count: int) -> list[str]:
    parameters = inspect.signature(module.forward).parameters.values()
    names = [p.name for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)][:count]
    return names + [f"input{index}" for index in range(len(names), count)]


@contextlib.contextmanager
def _quietly() -> Iterator[list[warnings.WarningMessage]]:
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield caught
    finally:
        logger.setLevel(level)


def _traced(torch: Any, module: Any, examples: tuple[Any, ...], names: Sequence[str]) -> bytes:
    """The quick exporter. It follows one path through Python's conditions, and says where it has met one."""
    stream = io.BytesIO()
    with _quietly() as caught:
        # Folding constants would merge a normalisation into its neighbour, and round the weights.
        options = {"do_constant_folding": False, "training": torch.onnx.TrainingMode.PRESERVE, "dynamo": False}
        torch.onnx.export(module, examples, stream, input_names=list(names), opset_version=_OPSET, **options)
    for warning in caught:
        if warning.category is torch.jit.TracerWarning and not _LIBRARIES & set(Path(warning.filename).parts[-6:-1]):
            raise InputError(
                f"{Path(warning.filename).name}, line {warning.lineno}, turns a tensor into a Python value"
            )
    return stream.getvalue()


def _compiled(torch: Any, module: Any, examples: tuple[Any, ...], names: Sequence[str]) -> bytes:
    """The newer exporter, which fails on a condition unless it depends on shapes alone."""
    with _quietly():
        options = {"optimize": False, "verbose": False, "dynamo": True}
        program = torch.onnx.export(module, examples, input_names=list(names), opset_version=_OPSET, **options)
        inlined = importlib.import_module("onnx.inliner").inline_local_functions(program.model_proto)
    return bytes(inlined.SerializeToString())


def exported(module: Any, shapes: Sequence[tuple[int, ...]], names: Sequence[str] | None = None) -> bytes:
    """The content of an ONNX file, whose inputs are named after the arguments of `forward`."""
    torch = importlib.import_module("torch")
    like = next((p for p in module.parameters() if p.is_floating_point()), torch.zeros(()))
    generator = torch.Generator().manual_seed(0)
    examples = tuple(torch.rand(shape, generator=generator).to(like) for shape in shapes)
    names = names or _names(module, len(shapes))
    with torch.no_grad():
        _require_function(torch, module, examples)
        try:
            return _traced(torch, module, examples, names)
        except Exception as error:  # PyTorch raises many types
            cause = _first_line(error)
        if importlib.util.find_spec("onnxscript") is None:
            raise InputError(
                f"PyTorch cannot trace it: {cause}. Its other exporter may do, with: pip install onnxscript"
            )
        try:
            return _compiled(torch, module, examples, names)
        except Exception as error:
            raise InputError(
                f"PyTorch cannot export it: {cause} ({_first_line(error)}). "
                "Write a condition on a tensor's values with torch.where, torch.clamp or the like."
            ) from None
