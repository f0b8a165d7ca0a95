"""Equations that a caller holds as one object: a state-space system, or a matrix of sympy expressions."""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..kernel import schema
from ..kernel.errors import InputError
from .policies import output_names


def is_matrix(value: object) -> bool:
    return getattr(value, "is_Matrix", False) is True and not isinstance(value, type)


def entries(matrix: Any) -> list[Any]:
    """Those of a sympy row or column."""
    if 1 not in matrix.shape:
        raise InputError(f"A sympy matrix must be one row or one column, not of shape {matrix.shape}.")
    return list(matrix.as_explicit() if hasattr(matrix, "as_explicit") else matrix)


def _is_state_space(value: object) -> bool:
    return all(hasattr(value, name) for name in ("A", "B", "C", "D", "dt"))


def _sums(matrix: Any, names: Sequence[str], place: str) -> list[str]:
    """An entry means the decimal that it prints as, like any float in a problem."""
    rows = [
        [f"({schema.formula(entry, place)})*{name}" for entry, name in zip(row, names, strict=True) if entry != 0]
        for row in np.asarray(matrix).tolist()
    ]
    return [" + ".join(terms) or "0" for terms in rows]


def _labels(system: Any, role: str) -> list[str] | None:
    """python-control's default labels, such as x[0], are no names."""
    labels = list(getattr(system, f"{role}_labels", ()))
    return labels if labels and all(label.isidentifier() for label in labels) else None


def _in_order(names: Sequence[str], count: int, key: str, what: str) -> Sequence[str]:
    if len(names) != count:
        raise InputError(f"{key}: it has {count} {what}, but the problem has {len(names)} ({', '.join(names[:12])}).")
    return names


def _period(system: Any, key: str, tables: Mapping[str, Any]) -> dict[str, Any]:
    """python-control has 0 for continuous time, None for either, and True for an unstated period."""
    is_open = system.dt is None and hasattr(system, "state_labels")
    if not is_open and bool(system.dt) != (key == "update"):
        time, other = ("discrete", "update") if system.dt else ("continuous", "dynamics")
        raise InputError(f"{key}: the system is in {time} time. Give it as {other}=.")
    if not system.dt or system.dt is True:
        return {}
    step, given = schema.formula(system.dt, f"{key}: dt"), schema.formula(tables.get("period", system.dt), "period")
    try:
        is_same = float(Fraction(given)) == float(step)
    except (ValueError, ZeroDivisionError):
        is_same = False
    if not is_same:
        raise InputError(
            f"period: it is {given}, but the system has dt = {step}. Leave it out, or sample the system anew."
        )
    return {"period": given}


def _from_state_space(
    system: Any, key: str, tables: Mapping[str, Any], free: list[str], drive: list[str]
) -> dict[str, Any]:
    states = _labels(system, "state") or _in_order(free, len(system.A), key, "states")
    what = "inputs, which are the network's outputs, or else [sampled], and then [inputs] unless it has labels"
    inputs = _labels(system, "input") or _in_order(drive, np.shape(system.B)[1], key, what)
    names, changes = [*states, *inputs], _period(system, key, tables)
    changes[key] = dict(zip(states, _sums(np.hstack([system.A, system.B]), names, key), strict=True))
    if labels := _labels(system, "output"):
        written = schema.table(tables.get("definitions", {}), "[definitions]")
        sums = zip(labels, _sums(np.hstack([system.C, system.D]), names, key), strict=True)
        outputs = {label: text for label, text in sums if text != f"(1.0)*{label}"}
        if clash := outputs.keys() & written.keys():
            raise InputError(f"{key}: its output {min(clash)} is also in [definitions].")
        is_direct = np.any(system.D) and written.keys() & set(inputs)  # then an output needs a definition
        changes["definitions"] = {**written, **outputs} if is_direct else {**outputs, **written}
    return changes


def with_equations(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The tables with one equation for each state.

    A list of equations belongs to those states, in their order, that the other table of equations does not name.
    """
    result = dict(tables)
    for key, other in (("dynamics", "update"), ("update", "dynamics")):
        if hasattr(given := result.get(key), "num") and hasattr(given, "den"):
            raise InputError(f"{key}: a transfer function has no states. Convert it with control.ss() or to_ss().")
        if not _is_state_space(given) and not isinstance(given, list):
            continue
        named = result[other] if isinstance(result.get(other), Mapping) else ()
        free = [name for name in schema.table(result.get("states", {}), "[states]") if name not in named]
        if isinstance(given, list):
            result[key] = dict(zip(_in_order(free, len(given), key, "equations for states"), given, strict=True))
        else:
            controls = output_names(result) or schema.table(result.get("sampled", {}), "[sampled]")
            drive = [*controls, *schema.table(result.get("inputs", {}), "[inputs]")]
            result |= _from_state_space(given, key, result, free, drive)
    return result
