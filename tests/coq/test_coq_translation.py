"""What Coq reads in a translated problem is what rigor reads in the certificate."""

import json
import random
import re
from fractions import Fraction

import pytest
from coq_claims import certificate, definitions, needs_coq, output_of
from oracle import ROOT

from rigor import Interval
from rigor.kernel.language.expression import enclose
from rigor.kernel.problem.reader import read_system

BITS = 100
ACTIVATIONS = [
    *("linear", "purelin", "ReLU", "poslin", "leaky_relu", "leaky_relu(1/3)", "leakyrelu(-2)", "elu", "elu(0.5)"),
    *("tanh", "tansig", "sigmoid", "logsig", "softplus", "satlin", "satlins", "clip(-1/8, 0.3)", "z", "z*sigmoid(z)"),
]
AWKWARD = [
    *("-x^2", "-2^2", "2^3^2", "2^-2*x", "x - -v", "x - (v - w)", "x/(v*w)", "x/v*w", "-x*v", "+x**2", "0^0", "x^0"),
    *("1e-3*x", ".5*x", "2.*x", "1.5E2", "1e-25*x", "x^k", "x^-k", "x^(1/2)", "k^x", "pi*t", "min(x, v, w)", "é*if"),
]
PROBLEMS = [
    """samples = [0, 0.1, "1/3"]
    horizon = "2*k"
    parameters = { k = 2, half = ["1/2", "k/4"], p = ["-k", "sqrt(k)"] }
    states = { x = ["pi/3", 2], v = 0.1 }
    inputs.w = [-1, 1]
    definitions = { "é" = "x - v", if = "é^2 + half" }
    dynamics = { v = "p*w", x = "if" }
    require = [
        { always = "not x < v or not (w >= 1 and x > p) and 1 < x <= 2*v", during = ["1/7", "k"] },
        { eventually = "abs(x - v) <= max(w, 0.7)", at = [3, 0.5] },
        { always = "not not (x > v or w > x) and v < 1", at = "samples" },
    ]""",
    """period = 0.25
    horizon = 1
    states.time = [0, 1]
    inputs.u = [0, 1]
    network.layers = [{ inputs = 2, columns = [[1], [0]], weights = [[3], [5]], bias = [0, 1], activation = "tanh" }]
    update.time = "time + y1*t - y2"
    require = [{ always = "time < 9", during = [0.3, 0.9] }, { always = "time < 9" }]""",
]
# The checker's evaluator is proved to enclose the specification's values, which Coq cannot compute.
READING = """
From Coq Require Import PrimFloat.
Open Scope list_scope.
Definition at_point (point : list (name * Q)) := scope_of (store_of (map (fun x => (fst x, of_Q (snd x))) point)).
Definition shown (f : option form) := match f with Some f => middle (form_range f) | None => nan end.
Definition of_time t := middle (of_Q t).
Definition reading point :=
  let s := at_point point in
  let p := the_loop in
  let of_expr x := shown (eval_form s x) in
  flat_map (fun r => [of_expr (low r); of_expr (high r)]) (states p ++ parameters p ++ inputs p)
  ++ map (fun r => match find (fun q => String.eqb (left_side q) (ranged r)) (dynamics p ++ update p) with
                   | Some q => of_expr (right_side q) | None => nan end) (states p)
  ++ match traverse (eval_form s) (network_inputs p) with
     | Some fs => match eval_network (prepare (layers p)) fs with
                  | Some (_, gs) => map (fun g => shown (Some g)) gs | None => [] end
     | None => [] end
  ++ flat_map (fun r => match test 0 s (condition r) with
                        | Some (Some b, m) => [if b then one else zero; middle m; if kind r then zero else one]
                        | _ => [] end
                        ++ flat_map (fun w => [of_time (fst w); of_time (snd w)]) (times r)) the_requirements
  ++ map (fun q => one) (update p) ++ map of_time (horizon p :: samples p).
"""


def random_expression(rng, depth):
    """Defined wherever the names are positive. Parentheses are left out at random, which changes the meaning."""
    if depth == 0:
        return rng.choice(["x", "v", "w", "p", "t", "k", "if", "3", "0.7", "pi"])
    a, b = (random_expression(rng, depth - 1) for _ in range(2))
    shapes = ["A + B", "A - B", "A*B", "(A)*(B)", "-A", "A - (B)", "A/(1 + (B)^2)", "(A)^3", "max(A, B)", "min(A, B)"]
    shapes += [f"{name}(A)" for name in ("sin", "cos", "atan", "tanh", "sigmoid", "abs")]
    shapes += ["sqrt(1 + abs(A))", "log(2 + sin(A))", "exp(cos(A))", "tan(sin(A))", "(2 + cos(A))^sin(B)"]
    return rng.choice(shapes).replace("A", a).replace("B", b)


def documents(rng):
    yield from map(certificate, PROBLEMS)
    for name in ("robot-arm", "cruise-control", "bypass", "settling", "halving"):
        yield json.loads((ROOT / f"proofs/certificates/{name}.safe.json").read_text())

    many = certificate(PROBLEMS[0])
    for index, text in enumerate([*AWKWARD, *(random_expression(rng, 3) for _ in range(60))]):
        many["problem"]["states"][f"s{index}"], many["problem"]["dynamics"][f"s{index}"] = "0", text
    yield many

    deep = certificate('inputs = { a = [0, 1], b = [0, 1] }\nrequire = [{ always = "y1 < y2" }]')
    numbers = [[[f"{rng.randint(-9, 9)}/7" for _ in range(2)] for _ in range(3)] for _ in ACTIVATIONS]
    layers = zip(numbers, ACTIVATIONS, strict=True)
    # The bypassed neuron keeps a saturated activation from hiding the layers before it.
    deep["problem"]["network"] = {
        "layers": [{"weights": x[:2], "bias": x[2], "activation": name, "bypass": 1} for x, name in layers]
    }
    yield deep


def rigors_reading(system, point):
    box = {name: Interval(value) for name, value in point.items()}

    def values(roots):
        return [span.midpoint for span in enclose(list(roots), box, BITS)]

    names = [*system.states, *(x for x in system.sides if x in system.source.get("parameters", {}))]
    found = values(end for x in dict.fromkeys([*names, *system.sides, *system.inputs]) for end in system.ranges[x])
    found += values(system.equations)
    if system.network:
        found += [span.midpoint for span in system.network(values(system.network_inputs))]
    for requirement in system.requirements:
        margin = requirement.condition.margin_on(box, BITS)
        found += [margin.holds, margin.value, requirement.eventually, *(t for w in requirement.windows for t in w)]
    found += [1] * len(system.states) * system.discrete
    return [float(x) for x in found]


@needs_coq
def test_coq_and_rigor_read_the_same_at_random_points():
    rng, sources, expected = random.Random(0), [], []
    for document in documents(rng):
        system, source = read_system(document["problem"]), definitions(document) + READING
        names = [*system.sides, *system.inputs, *system.outputs, "t"]
        for _ in range(3):
            point = {name: Fraction(rng.randint(100, 2000), 1009) for name in names}
            pairs = (f'("{"the time" if x == "t" else x}", {v.numerator} # {v.denominator})' for x, v in point.items())
            source += f"Eval vm_compute in reading [{'; '.join(pairs)}].\n"
            expected.append((system, rigors_reading(system, point)))
        sources.append(source)

    lists = re.findall(r"= \[(.*?)\]", output_of(*sources).replace("%float", ""), re.S)
    for text, (system, numbers) in zip(lists, expected, strict=True):
        found = [float(x.strip().strip("()")) for x in text.split(";")]
        horizon, *samples = found[len(numbers) :]
        assert found[: len(numbers)] == pytest.approx(numbers, rel=1e-9, abs=1e-12)
        if system.states:
            assert sorted({*samples, horizon}) == pytest.approx([float(t) for t in system.instants])
        if system.states and system.network:
            assert (horizon in samples) == system.schedule.samples_horizon
