"""The range of any expression at any time, from the steps that a proof records."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any

from ...kernel.errors import EmptyError
from ...kernel.language.expression import Expression
from ...kernel.numbers.interval import Interval
from ...kernel.problem.schedule import Window
from ...kernel.problem.system import System
from ...kernel.problem.tree import Path, leaves
from ...kernel.rules.flow import graph
from ...kernel.rules.flow.nodes import Node, read_node
from ...kernel.rules.flow.run import Run
from ...kernel.rules.segment import Hint, Segment

Move = Mapping[str, Any]


class Step:
    """A segment on which the kernel would judge requirements: a step of some of the runs, or one side of a jump.

    It answers for its `times`, and for their end only if it is `closed`. `move` is its entry in the proof.
    """

    def __init__(self, run: Run, segment: Segment, move: Move, horizon: Fraction) -> None:
        self.segment, self.move, self.node = segment, move, run.node
        self.is_jump, self.lasting = "jump" in move, run.lasting
        self.times = (run.node.time, horizon) if run.node and run.lasting else (segment.start, segment.end)
        self.closed = run.lasting or run.owns_end(segment)
        # Only where all its runs pass through each of its times can a hint name one of those.
        self.is_timed = not (self.is_jump or run.lasting) and run.reaches_every_time(segment)

    def overlap(self, window: Window) -> Window | None:
        start, end = self.times
        if window[1] < start or window[0] > end or (window[0] == end and not self.closed):
            return None
        return max(window[0], start), min(window[1], end)

    def within(self, window: Window) -> Window:
        """The part of the segment for some of the `times`. Any part of a step that lasts may fall on any of them."""
        return (self.segment.start, self.segment.end) if self.lasting else window

    def ranges(self, subjects: Sequence[Expression], window: Window, path: Path = ()) -> list[Interval]:
        """Empty if it turns out that no run is there. Raises EnclosureError if a subject may be undefined."""
        segment, window = self.segment, self.within(window)
        if all(subject.operation == "variable" and subject.name in segment.names for subject in subjects):
            return segment.part(window, path).take([segment.names.index(x.name) for x in subjects]).ranges()
        try:
            return segment.scope(window, path)(subjects).ranges()
        except EmptyError:
            return []


class _Recorder(Run):
    """Hands each segment to `seen` in place of judging it. Its forks do the same."""

    seen: Callable[[Run, Segment], None]

    def _judge(self, segment: Segment, hints: Mapping[int, Hint]) -> None:
        self.seen(self, segment)


def _ends_branch(move: Move) -> bool:
    return "land" in move or "end" in move


def _flight(
    system: System, path: Path, leaf: Mapping[str, Any], node: Node | None, pulse: Callable[[], None]
) -> Iterator[Step]:
    settings = graph.read_settings(leaf)
    first, taken = _Recorder(system, path, settings, pulse, keep_flowpipe=False, node=node), list[Step]()
    first.seen = lambda run, segment: taken.append(Step(run, segment, move, system.horizon))
    pending: list[Run] = [first]
    for move in leaf["steps"]:
        run = pending.pop()
        if not _ends_branch(move):
            pending += reversed(graph.move(run, {key: value for key, value in move.items() if key != "hints"}))
        yield from taken
        taken.clear()


def steps(system: System, path: Path, leaf: Mapping[str, Any], pulse: Callable[[], None]) -> Iterator[Step]:
    """Have the kernel make the moves of one of our own leaves again, and those of the nodes that it brings.

    Steps come branch by branch, and so not in the order of time. A flight may land in a node of
    another leaf, so only the steps of all the leaves of a proof are sure to hold a run to its end.
    `system` must have no requirements.
    """
    if leaf["rule"] != "flow":  # an assumption excludes the cell
        return
    yield from _flight(system, path, leaf, None, pulse)
    for written in leaf.get("nodes", {}).values():
        node = read_node(system, {**written, "met": []}, pulse)
        for cell, entry in leaves(written["proof"], len(node.box), "proof of a node"):
            yield from _flight(system, cell, entry, node, pulse)


def _ended(moves: Sequence[Move], last: Collection[int], hint: Mapping[str, Any]) -> list[Move]:
    kept: list[Move] = []
    dropped = 0  # branches that have not ended yet
    for move in moves:
        if dropped:
            dropped += any(key in move for key in ("split", "halve", "watch")) - _ends_branch(move)
        elif id(move) in last:
            kept += [{**move, "hints": [hint]}, {"end": "horizon"}]
            dropped = 1
        else:
            kept.append(move)
    return kept[:-1] if kept[-1] == {"end": "horizon"} else kept


def broken_at(leaf: Mapping[str, Any], time: Fraction, moves: Sequence[Move]) -> dict[str, Any]:
    """The leaf of a run that breaks its requirement at `time`, where its branches are in these of its own `moves`."""
    last, hint = set(map(id, moves)), {"requirement": 0, "time": str(time)}

    def cut(flight: Any) -> Any:
        return flight if isinstance(flight, int) else {**flight, "steps": _ended(flight["steps"], last, hint)}

    nodes = {
        name: {**node, "proof": list(map(cut, node["proof"]))}
        for name, node in leaf.get("nodes", {}).items()
        if Fraction(node["time"]) <= time
    }
    return {**cut(leaf), "nodes": nodes} if "nodes" in leaf else dict(cut(leaf))
