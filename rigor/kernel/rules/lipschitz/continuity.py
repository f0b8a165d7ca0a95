"""Brings a continuous problem to plain expressions, and says where any other may jump."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from ... import schema
from ...errors import InputError
from ...language.derivative import replaced
from ...language.expression import Expression, apply, nodes, variables
from ...networks.network import Network
from ...networks.rounding import Rounding
from ...problem.system import System

MAX_WEIGHTS = 100_000  # of all the calls that are written out
_ADVICE = "Where the two sides meet, write it with min, max, abs, clip or interp."


def _require_continuous(network: Network, rounding: Rounding | None, place: str) -> None:
    if rounding:
        raise InputError(
            f"{place} arithmetic: a network evaluated in {rounding.name} jumps from one value to the next,"
            ' so it has no Lipschitz constant. Use "real".'
        )
    for number, layer in enumerate(network.layers, 1):
        if not layer.activation.expression.is_plain:
            text = schema.excerpt(layer.activation.text)
            raise InputError(
                f"{place} layer {number}: its activation {text} may jump, so it has no Lipschitz constant."
            )


def _places(system: System) -> dict[str, Expression]:
    """What the figures are about."""
    equations = zip(system.states, system.equations, strict=True)
    return {
        **{f"[network] inputs {number}": root for number, root in enumerate(system.network_inputs, 1)},
        **{f"[sampled] {name}": root for name, root in system.sampled.items()},
        **{f"[{'update' if name in system.digital else 'dynamics'}] {name}": root for name, root in equations},
        **{f"[definitions] {name}": root for name, root in system.observed.items()},
    }


def _require_no_jump(system: System, place: str, root: Expression) -> None:
    used = set(nodes([root]))
    for label in (label for label, decision in system.decisions.items() if decision in used):
        where, column = label.rstrip("'").rsplit(":", 1)
        raise InputError(f"{where}: it may jump at column {column}, so it has no Lipschitz constant. {_ADVICE}")
    if any(node.operation in ("entry", "at_least") for node in used):
        raise InputError(
            f"{place}: it may jump, at an index or where 'diff' meets a kink. It has no Lipschitz constant."
        )
    if system.schedule.is_endless and "t" in variables([root]):
        raise InputError(f"{place}: it reads t, so the loop has no one rate for all time. Give a finite horizon.")


def _written_out(system: System, roots: Sequence[Expression]) -> tuple[Expression, ...]:
    """With the sums and activations of each called network in place of the call."""
    functions, weights = {function.name: function for function in system.callees}, 0
    calls: dict[object, list[Expression]] = {}

    def rule(node: Expression) -> Expression:
        nonlocal weights
        if node.callee and (key := (node.callee, *node.arguments)) not in calls:
            function, place = functions[node.name], f"[networks.{node.name.split('[')[0]}]"
            _require_continuous(function.network, function.rounding, place)
            if (weights := weights + sum(x.inputs * x.outputs for x in function.network.layers)) > MAX_WEIGHTS:
                raise InputError(
                    f"{place}: the calls have over {MAX_WEIGHTS:,} weights. Only a [network] may be larger."
                )
            calls[key] = function.written_out(node.arguments)
        return calls[key][int(node.value)] if node.callee else node

    return replaced(apply("list", *roots), rule).arguments


def continuous(system: System) -> System:
    """The same without calls, on the whole box of its sides. Raises InputError, naming the place, if it may jump.

    Where there is nothing but definitions, they become the inputs of a network that passes them on.
    """
    if system.jumps:
        raise InputError("[[jump]] 1: runs part at once where only one of them jumps, so no Lipschitz bound is proved.")
    if system.network:
        _require_continuous(system.network, system.rounding, "[network]")
    if not (places := _places(system)):
        raise InputError("The problem has nothing to bound. Name it in [definitions].")
    for place, root in places.items():
        _require_no_jump(system, place, root)
    roots = iter(_written_out(system, list(places.values())))
    inputs, sampled, equations, observed = (
        tuple(next(roots) for _ in part)
        for part in (system.network_inputs, system.sampled, system.equations, system.observed)
    )
    if observed:
        identity = [[int(i == j) for j in system.observed] for i in system.observed]
        system = replace(system, network=Network([{"weights": identity}]), outputs=tuple(system.observed), observed={})
    held = dict(zip(system.sampled, sampled, strict=True))
    return replace(
        system, network_inputs=inputs or observed, sampled=held, equations=equations, starts={}, assumption=None
    )


def held_values(system: System) -> Mapping[str, Expression]:
    """All that a sample holds after the outputs, in terms of those and of the states, parameters, inputs and time."""
    found: dict[str, Expression] = {}
    updates = zip(system.states, system.equations, strict=True)
    coming = {f"next {name}": root for name, root in updates if name in system.digital and not system.discrete}
    for name, root in {**system.sampled, **coming}.items():
        found[name] = replaced(root, lambda node: found.get(node.name, node))
    return found
