"""The answers to `rigor supports`, in the terms of the VNN-LIB 2.0 standard. Nothing slow is imported up front."""

from collections.abc import Callable, Sequence


def _opsets() -> list[str]:
    from ..formats.networks.onnx.graph import NEWEST_OPSETS

    return ["1", str(NEWEST_OPSETS["ai.onnx"])]


def _operators() -> list[str]:
    from ..formats.networks.onnx.graph import OPERATORS

    return sorted({name.rpartition(".")[2] for name in OPERATORS})


CAPABILITIES: dict[str, Sequence[str] | Callable[[], Sequence[str]]] = {
    "onnx-opset-versions": _opsets,
    "onnx-element-types": ["real", "float32", "float64"],
    "onnx-operators": _operators,
    "vnnlib-versions": ["1.0", "2.0"],
    "hidden-node-theories": ["NH"],
    "multiple-input-output-theories": ["SIO", "MIO"],
    "multiple-network-theories": ["SNET", "MENET", "MINET", "MNET"],
    "multiple-node-comparison-theories": ["SNC", "MNC"],
    "arithmetic-complexity-theories": ["BND", "OUTC", "LIN", "POLY"],
    "optimised-disjunctive-reasoning": ["true"],
    "serialise-assignments": ["true"],
    "unsat-proofs": ["false"],  # certificates are not in the standard's format of proofs
}


def _lines(capability: str) -> Sequence[str]:
    answer = CAPABILITIES[capability]
    return answer() if callable(answer) else answer


def supported(capability: str | None) -> str:
    """One entry on each line, or for no `capability` one line for each."""
    if capability is None:
        return "\n".join(f"--{name}: {' '.join(_lines(name))}" for name in CAPABILITIES)
    return "\n".join(_lines(capability))
