"""Models and policies of Stable-Baselines3, from the observation to `predict(deterministic=True)`."""

import importlib
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from ....kernel.errors import InputError
from ....kernel.schema import excerpt
from ..circuit import Circuit, Signal
from ..normalisation import normalised
from ..onnx.graph import read_onnx
from ..request import Request
from ..stages import Stage, as_fractions
from .ownership import behaves_as, comes_from
from .torch_export import exported

_Spaces = Mapping[str | None, Any]  # the key is None for an observation that is no dictionary


def _is_box(space: object) -> bool:
    return any(kind.__name__ == "Box" for kind in type(space).__mro__)


def _observation_spaces(policy: Any) -> _Spaces:
    space = policy.observation_space
    spaces = dict(space.spaces) if isinstance(getattr(space, "spaces", None), Mapping) else {None: space}
    for part in spaces.values():
        if not _is_box(part):
            raise InputError(f"its observations must be a Box, or a Dict of them, but it has {excerpt(part)}.")
    return spaces


def _export(policy: Any, spaces: _Spaces) -> bytes:
    torch = importlib.import_module("torch")

    def forward(_: Any, *parts: Any) -> Any:
        return policy._predict(
            parts[0] if None in spaces else dict(zip(spaces, parts, strict=True)), deterministic=True
        )

    actor, was_training = type("Actor", (torch.nn.Module,), {"forward": forward})(), policy.training
    actor.policy = policy
    policy.set_training_mode(False)
    try:
        return exported(actor.eval(), [(1, *space.shape) for space in spaces.values()], [k or "obs" for k in spaces])
    finally:
        policy.set_training_mode(was_training)


def _normaliser(model: Any, given: Any) -> Any:
    """The VecNormalize that changes the observations, or None."""
    if given is None or given is True:
        found = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
        if given and found is None:
            raise InputError("vec_normalize: it has no VecNormalize around an environment. Give that object itself.")
        given = found
    if given is None or given is False:
        return None
    if not comes_from(given, "stable_baselines3") or not hasattr(given, "normalize_obs"):
        raise InputError(f"vec_normalize: expected a VecNormalize or False, not {excerpt(given)}.")
    behaves_as(given, ("normalize_obs", "_normalize_obs"), "stable_baselines3.")
    return given if given.norm_obs else None


def _before(normaliser: Any, spaces: _Spaces, request: Request) -> list[Stage]:
    sizes = [math.prod(space.shape) for space in spaces.values()]
    circuit, parts = Circuit([sum(sizes)], request), []
    for (key, space), wires in zip(spaces.items(), np.split(circuit.input.wires, np.cumsum(sizes)[:-1]), strict=True):
        x = Signal(wires)
        if key is None or key in normaliser.obs_rms:
            statistics = normaliser.obs_rms if key is None else normaliser.obs_rms[key]
            if statistics.mean.shape != space.shape:
                raise InputError(f"its VecNormalize is for the shape {statistics.mean.shape}, not {space.shape}.")
            variance = as_fractions(statistics.var.ravel()) + Fraction(normaliser.epsilon)
            x = normalised(circuit, x, statistics.mean.ravel(), variance, np.ones(1))
            x = circuit.clipped(x, -normaliser.clip_obs, normaliser.clip_obs)
        parts.append(x)
    return circuit.added_stages(circuit.joined(parts, 0))


def _after(policy: Any, request: Request) -> list[Stage]:
    """A squashed action is scaled from [-1, 1] to the action space, and any other is clipped to it."""
    low, high = policy.action_space.low.ravel(), policy.action_space.high.ravel()
    circuit = Circuit(low.shape, request)
    if not policy.squash_output:
        return circuit.added_stages(circuit.clipped(circuit.input, low, high))
    return circuit.added_stages(
        circuit.plus(circuit.scaled(circuit.plus(circuit.input, np.ones(())), (high - low) / 2), low)
    )


def baseline_reader(model: Any, vec_normalize: Any) -> Callable[[Request], list[Stage]]:
    policy = model if comes_from(model, "torch") else model.policy
    for part in (model, policy):
        behaves_as(part, ("predict", "unscale_action"), "stable_baselines3.")
    spaces, normaliser = _observation_spaces(policy), _normaliser(model, vec_normalize)
    content = _export(policy, spaces)

    def read(request: Request) -> list[Stage]:
        request.refuse_tensor_names()
        stages = read_onnx(content, Path(), request)
        if np.any(getattr(policy.action_space, "start", 0)):
            raise InputError("its discrete actions do not start at 0.")
        before = _before(normaliser, spaces, request) if normaliser else []
        return before + stages + (_after(policy, request) if _is_box(policy.action_space) else [])

    return read
