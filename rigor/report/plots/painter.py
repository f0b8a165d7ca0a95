"""How a result gets its pictures. matplotlib and the simulator are loaded only when one is asked for."""

from __future__ import annotations

import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from ...formats.files import FileName, write_bytes
from ...kernel.problem.tree import leaves
from ...results.base import Drawn
from .files import rendered, require_known_type

if TYPE_CHECKING:
    from .scene import Scene
    from .tracing import Traces

_TRACES: dict[int, Traces] = {}  # by the identity of a result, for as long as it lives


class Matplotlib:
    def scene(self, result: Drawn, simulations: int | None, seed: int) -> Scene | None:
        from .scene import VERDICTS, Scene
        from .tracing import Traces

        evidence = result.evidence
        if evidence is None or (evidence.claim and evidence.claim["verdict"] not in VERDICTS):
            return None
        if result.certificate is not None:
            proof = leaves(result.certificate.proof, len(evidence.system.sides), "proof")
            evidence = evidence._replace(leaves=dict(proof))
        if id(result) not in _TRACES:
            _TRACES[id(result)] = Traces()
            weakref.finalize(result, _TRACES.pop, id(result))
        return Scene(evidence, _TRACES[id(result)], result.partial_flowpipe(), simulations, seed)

    def plot(self, scene: Scene, kind: str | None, names: Sequence[str], requirement: int | None, ax: Any) -> Any:
        from . import figures

        return figures.plot(scene, kind, names, requirement, ax)

    def save(self, result: Drawn, path: FileName) -> None:
        kind = require_known_type(path)
        from . import figures

        scene = result.scene()
        figure = figures.overview_figure(scene) if scene else figures.notice(f"Nothing to draw. {result.reason}")
        write_bytes(path, rendered(figure, kind))


PAINTER = Matplotlib()
