"""Certificates whose flights are written out move by move."""

import rigor

SAMPLE, JUMP, STAY = {"sample": None}, {"jump": True}, {"jump": False}
END, EMPTY, INSTANT = {"end": "horizon"}, {"end": "empty"}, {}


def step(length, **keys):
    return {"length": str(length), "degree": 3, **keys}


def until(time, **keys):
    return {"until": str(time), "degree": 3, **keys}


def met_at(time):
    return [{"requirement": 0, "time": str(time)}]


def split(label, case=-1):
    return {"split": label, "case": case}


def land(name="n"):
    return {"land": name}


def flight(*moves, **nodes):
    leaf = {"rule": "flow", "order": 2, "precision": 53, "symbols": 8, "steps": list(moves)}
    return leaf | ({"nodes": nodes} if nodes else {})


def node(time, box, *moves, **keys):
    """`box` has a range for each name, and the one flight from it makes `moves`."""
    forms, sides = [{name: "1"} for name in box], [list(map(str, side)) for side in box.values()]
    return {"time": str(time), "forms": forms, "box": sides, "proof": [flight(*moves)], **keys}


def certificate(tables, requirement, claim, *proof):
    listed = [] if requirement is None else [{"always": requirement} if isinstance(requirement, str) else requirement]
    problem = rigor.Problem(**tables, require=listed).system.document()
    return {"format": "rigor-certificate", "version": 2, "problem": problem, "claim": claim, "proof": list(proof)}


def safe(tables, requirement, *moves, **nodes):
    return certificate(tables, requirement, {"verdict": "safe", "margins": ["0"]}, flight(*moves, **nodes))


def unsafe(tables, requirement, run, *moves, **nodes):
    claim = {"verdict": "unsafe", "requirement": 0, "values": {}, **run}
    return certificate(tables, requirement, claim, flight(*moves, **nodes))


def enclosed(tables, bounds, throughout, *moves, **nodes):
    """With one slice for the whole of the time."""
    bounds, throughout = ({name: list(map(str, side)) for name, side in box.items()} for box in (bounds, throughout))
    flowpipe = [{"time": ["0", str(tables["horizon"])], "bounds": throughout}]
    claim = {"verdict": "enclosed", "bounds": bounds, "flowpipe": flowpipe}
    return certificate(tables, None, claim, flight(*moves, **nodes))


def signal(**pieces):
    """Of the one input that is named, from pairs of a time and a value."""
    ((name, pairs),) = pieces.items()
    return {"signal": [{"time": str(time), "values": {name: str(value)}} for time, value in pairs]}
