"""The checker in Coq proves claims that are true by a hair, and refuses those that are false by one."""

import re

from coq_claims import FOLDER, certificate, definitions, needs_coq, output_of

# Each is a problem, a LIMIT with which it is safe, and one with which it is not. The true limits are closed forms.
PAIRS = {
    "the peak of a network between two kinks": (
        """inputs.x = [0, 1]
        network.layers = [
            { weights = [[3], [3]], bias = [0, -1], activation = "relu" },
            { weights = [[1, -2]], bias = [0], activation = "linear" },
        ]
        require = [{ always = "y1 < LIMIT" }]""",
        "1.0000001",
        "1",
    ),
    "tanh and the sigmoid, on an irrational edge": (
        """inputs.x = [0, "pi/4"]
        network.layers = [
            { weights = [[1]], bias = [0], activation = "tanh" },
            { weights = [[1]], bias = [0], activation = "sigmoid" },
        ]
        require = [{ always = "y1 <= LIMIT" }]""",
        "0.6583150",
        "0.6583149",
    ),
    "a discrete plant with an input": (
        """period = 1
        horizon = 3
        states.x = [0, 1]
        inputs.w = [0, 1]
        update.x = "x/2 + w"
        require = [{ always = "x <= LIMIT" }]""",
        "1.8750001",
        "1.8749999",
    ),
    "a peak between two samples": (
        """period = 1
        horizon = 2
        states = { x = 0, v = [0.5, 1] }
        dynamics = { x = "v", v = "-x" }
        require = [{ always = "x <= LIMIT" }]""",
        "1.0001",
        "0.9999999",
    ),
    "an input that does most when it changes": (
        """horizon = 2
        states.x = 0
        inputs.w = [-1, 1]
        dynamics.x = "w*(1 - t)"
        require = [{ always = "x <= LIMIT", at = [2] }]""",
        "1.3",
        "0.9999999",
    ),
    "a parameter that stays as it is": (
        """horizon = 2
        states.x = 0
        parameters.p = [-1, 1]
        dynamics.x = "p*(1 - t)"
        require = [{ always = "abs(x) <= LIMIT" }]""",
        "0.5000001",
        "0.4999999",
    ),
    "a held output, and a short last period": (
        """period = 1
        horizon = 1.5
        states.x = [1, 2]
        network.layers = [{ weights = [[-0.5]], bias = [0], activation = "linear" }]
        dynamics.x = "y1"
        require = [{ always = "x > LIMIT" }]""",
        "0.3749999",
        "0.375",
    ),
    "the new output at the horizon": (
        """period = 1
        horizon = 1
        states.x = 0
        network.layers = [{ weights = [[1]], bias = [0], activation = "linear" }]
        dynamics.x = "1"
        require = [{ always = "y1 < LIMIT" }]""",
        "1.0000001",
        "1",
    ),
    "eventually, within its times": (
        """horizon = 2
        states.x = [0.5, 1]
        dynamics.x = "-x"
        require = [{ eventually = "x <= LIMIT", during = [0.3, 1] }]""",
        "0.36788",
        "0.3678794",
    ),
    "a solution that blows up": (
        """horizon = LIMIT
        states.x = 1
        dynamics.x = "x^2"
        require = [{ always = "x > 0" }]""",
        "0.9",
        "1",
    ),
    "a function that leaves its domain where an or does not need it": (
        """horizon = 1
        states.x = 1
        dynamics.x = "-1"
        require = [{ always = "t > -1 or log(x + LIMIT) > 0" }]""",
        "0.001",
        "0",
    ),
    "an update that takes effect one sample later": (
        """period = 1
        horizon = 3
        states = { x = 0, late = 0 }
        sampled.u = "t + 1"
        dynamics.x = "late"
        update.late = "u"
        require = [{ always = "x < LIMIT" }]""",
        "3.0000001",
        "3",
    ),
    "a decision at each sample": (
        """period = 0.5
        horizon = 2
        states.x = [0.1, 0.2]
        sampled.u = "1 if x < 1 else -1"
        dynamics.x = "u"
        require = [{ always = "x < LIMIT" }]""",
        "1.2000001",
        "1.2",
    ),
    "steps of floor, ceil and sign": (
        """inputs.x = [-0.9, -0.1]
        require = [{ always = "floor(x) + 10*ceil(x + 1) + 100*sign(x) + floor(3*x)/1000 > LIMIT" }]""",
        "-91.004",
        "-91.003",
    ),
}


@needs_coq
def test_a_hair_decides():
    cases = [(name, limit) for name, (_, *limits) in PAIRS.items() for limit in limits]
    sources = (definitions(certificate(PAIRS[name][0].replace("LIMIT", x), steps=["1/4"] * 8)) for name, x in cases)
    output = output_of(*(source + "Eval vm_compute in fst result." for source in sources))
    outcomes = dict(zip(cases, re.findall(r"= (Proved|Stopped)", output), strict=True))
    assert outcomes == dict(zip(cases, ["Proved", "Stopped"] * len(PAIRS), strict=True))


@needs_coq
def test_only_the_listed_axioms_of_the_standard_library_are_assumed():
    """The README has a table of the theorems, and one of the axioms by their modules."""
    page = (FOLDER / "README.md").read_text()
    theorems = re.findall(r"`(\w+\.\w+)`", page.partition("## The theorems")[2].partition("\n## ")[0])
    listed = set(re.findall(r"`(Coq\.[\w.]+)`", page))
    assert "Checker.accepted" in theorems and "Paper.excess_width" in theorems
    load = "From Rigor Require Checker Examples Paper.\n"
    output = output_of(f"{load}Definition all := ({', '.join(theorems)}). Print Assumptions all.")
    heading, *axioms = re.findall(r"^(\S+)", output, re.M)
    assert heading == "Axioms:"
    located = re.findall(r"Constant\s+(\S+)", output_of(load + "".join(f"About {x}.\n" for x in axioms)))
    assert len(located) == len(axioms)
    assert {name if name in listed else name.rpartition(".")[0] for name in located} == listed


def test_nothing_is_admitted_and_the_specification_is_short():
    for path in FOLDER.glob("theories/**/*.v"):
        assert not re.search(r"\b(Admitted|admit|Axioms?|Parameters?|Conjecture|Unset)\b", path.read_text()), path
    specification = (FOLDER / "theories/Spec.v").read_text()
    assert len(specification.splitlines()) <= 300 and "Rigor" not in specification
