"""What a problem may say that its author hardly meant. None of it changes the meaning."""

from collections.abc import Iterator

from .kernel.language.expression import nodes, variables
from .kernel.problem.system import System

_SAMPLED = ("network", "update", "sampled")  # the tables that act at the sampling instants


def _idle_clock(system: System) -> Iterator[str]:
    if not any(system.source.get(table) for table in _SAMPLED):
        for key in ("period", "samples"):
            if key in system.source:
                yield (
                    f"'{key}' holds nothing, as nothing is sampled. [definitions] and [dynamics] are evaluated "
                    f"at every instant. To hold a control, write it in [sampled]. Otherwise leave '{key}' out."
                )


def _unused_outputs(system: System) -> Iterator[str]:
    used = variables(system.roots)
    if system.states and (unused := [name for name in system.outputs if name not in used]):
        names = ", ".join(unused[:8]) + ", ..." * (len(unused) > 8)
        yield f"neither the plant nor a requirement uses the network's output{'s' * (len(unused) > 1)} {names}."


def _uncalled_networks(system: System) -> Iterator[str]:
    called = {node.callee for node in nodes([*system.roots, *system.observed.values()])}
    texts = str([table for key, table in system.source.items() if key not in ("name", "networks")])
    for name, entry in system.functions.items():
        is_called = not called.isdisjoint(entry if isinstance(entry, tuple) else [entry])
        if not is_called and not ("diff" in texts and name in texts):  # a derivative writes the network out
            yield f"nothing calls the network {name}. Use it in an expression, or leave [networks.{name}] out."


def _disturbed_jumps(system: System) -> Iterator[str]:
    for number, jump in enumerate(system.jumps, 1):
        if read := variables([jump.when]) & set(system.inputs):
            yield (
                f"the condition of jump {number} reads the input {min(read)}, which may change at every instant, so "
                "no proof can follow a run to that jump. Hold the input in [sampled], or make it a parameter."
            )


def warnings_about(system: System) -> tuple[str, ...]:
    return (*_idle_clock(system), *_unused_outputs(system), *_uncalled_networks(system), *_disturbed_jumps(system))
