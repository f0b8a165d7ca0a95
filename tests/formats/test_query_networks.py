"""Queries about several networks, and about sums that are rounded."""

import itertools
import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rigor
from rigor.formats.vnnlib.assertions import Sum
from rigor.formats.vnnlib.joining import Member, side_by_side
from rigor.kernel.networks.rounding import EXECUTIONS, Rounding
from rigor.queries import load_query, read_result, write_result
from rigor.report.crosscheck import describe

RELU = rigor.Network([([[1, 1], [1, -1]], [0, 0], "relu"), ([[1, 0.5]], [0])])
NEARLY = rigor.Network([([[1, 1], [1, -1]], [0, 0], "relu"), ([[1, 0.625]], [0])])  # up to 0.25 above RELU
SAME_INPUTS = "(assert (== X[0] U[0])) (assert (and (<= X[1] U[1]) (<= U[1] X[1])))"


@pytest.fixture
def pair(tmp_path):
    def write(assertions, relation="", kind="real", shape="[2]"):
        (tmp_path / "pair.vnnlib").write_text(f"""(vnnlib-version <2.0>)
            (declare-network f (declare-input X {kind} [2]) (declare-output Y {kind} [1]))
            (declare-network g {relation} (declare-input U {kind} {shape}) (declare-output W {kind} [1]))
            (assert (and (<= -1.0 X[0] 1.0) (<= -1.0 X[1] 1.0))) {assertions}""")
        return tmp_path / "pair.vnnlib"

    return write


def random_network(rng, inputs):
    sizes, layers = [inputs, *rng.integers(1, 4, rng.integers(1, 4))], []
    for before, after in itertools.pairwise(sizes):
        weights = np.float32(rng.normal(size=(after, before))) * (rng.random((after, before)) < 0.8)
        activation = rng.choice(["relu", "linear", "leaky_relu(0.25)", "clip(-1, 1)"])
        layers.append((weights, np.float32(rng.normal(size=after)), str(activation), int(rng.integers(after))))
    return rigor.Network(layers)


@given(st.integers(0, 10**6), st.sampled_from([None, *EXECUTIONS]))
def test_networks_side_by_side_give_what_each_gives_alone(seed, execution):
    """Over the reals, and bit for bit in each execution in floats."""
    rng, rounding = np.random.default_rng(seed), execution and Rounding("float32", 8, execution)
    first = random_network(rng, 2)
    networks, taken = [first, random_network(rng, 2), first], ["ab", "bc", "ab"]
    members = [
        Member(network, names, [f"y{k}_{i}" for i in range(network.outputs)])
        for k, (network, names) in enumerate(zip(networks, taken, strict=True))
    ]
    outputs, shift = [name for member in members for name in member.outputs], np.float32(0.1)
    sums = {"sum": Sum({"y1_0": Fraction(-1)}, Fraction(float(shift)))}
    whole = side_by_side(members, "abc", [*outputs, "sum"], sums, is_real=not execution)
    point = dict(zip("abc", rng.integers(-(1 << 20), 1 << 20, 3).tolist(), strict=True))

    def values(network, names):
        ends = np.array([[point[name] << 580 for name in names]], dtype=object)
        return [Fraction(value, 1 << 600) for value in network.on_boxes(ends, ends, 600, 600, rounding)[0][0]]

    alone = [value for member in members for value in values(member.network, member.inputs)]
    y = alone[first.outputs]
    last = Fraction(float(shift - np.float32(y))) if execution else Fraction(float(shift)) - y
    assert values(whole, "abc") == [*alone, last]


@pytest.mark.parametrize("kind", ["real", "float32"])
@pytest.mark.parametrize(("gap", "verdict"), [("0.3", "safe"), ("0.2", "unsafe")])
def test_two_networks_are_compared_on_the_same_inputs(pair, tmp_path, kind, gap, verdict):
    apart = f"(assert (or (> W[0] (+ Y[0] {gap})) (< W[0] (- Y[0] {gap}))))"
    problem = load_query({"g": NEARLY, "f": RELU}, pair(SAME_INPUTS + apart, "(isomorphic-to f)", kind))
    assert list(problem.system.sides) == ["X_0", "X_1"]
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == verdict and rigor.check(result.certificate, problem=problem).accepted
    write_result(tmp_path / "result.txt", pickle.loads(pickle.dumps(problem)), result)
    assert rigor.crosscheck(problem, tmp_path / "result.txt", jobs=1).verdict == "confirmed"
    if witness := read_result(tmp_path / "result.txt").witness:
        assert list(witness) == ["X_0", "X_1", "Y_0", "U_0", "U_1", "W_0"]
        assert (witness["X_0"], witness["X_1"]) == (witness["U_0"], witness["U_1"])
        assert (witness["X_0"] - witness["X_1"]) / 8 > 0.2


def test_a_witness_whose_inputs_differ_is_refuted(pair, tmp_path):
    problem = load_query({"f": RELU, "g": NEARLY}, pair(SAME_INPUTS + "(assert (> W[0] Y[0]))"))
    (tmp_path / "result.txt").write_text("sat\nX real [2]\n1.0\n0.0\nU real [2]\n1.0\n-0.5\n")
    result = rigor.crosscheck(problem, tmp_path / "result.txt", jobs=1)
    assert result.verdict == "refuted" and "X_1 = 0 and U_1 = -0.5" in describe(result, "")


def test_what_two_networks_share_cancels_over_the_reals(pair):
    problem = load_query(RELU, pair(SAME_INPUTS + "(assert (!= W[0] Y[0]))", "(equal-to f)"))
    assert [layer.outputs for layer in problem.network.layers] == [2, 1, 2]


@pytest.mark.parametrize(("axis", "verdict"), [(0, "safe"), (1, "unsafe")])
def test_one_network_is_compared_with_itself_on_ordered_inputs(pair, axis, verdict):
    """RELU rises with its first input, and not with its second."""
    ordered = f"(assert (== X[{1 - axis}] U[{1 - axis}])) (assert (<= -1.0 U[{axis}] X[{axis}]))"
    problem = load_query(RELU, pair(ordered + "(assert (> W[0] (+ Y[0] 0.25)))", "(equal-to f)"))
    assert list(problem.system.sides) == ["X_0", "X_1", f"U_{axis}"]
    assert rigor.verify(problem, jobs=1).verdict == verdict


def test_only_equalities_that_hold_outright_join_inputs_and_never_two_of_one_network(pair):
    boxed = "(assert (and (<= -1.0 U[0] 1.0) (<= -1.0 U[1] 1.0)))"
    for asserted, sides in [
        ("(or (== X[0] U[0]) (> Y[0] 1.0))", 4),
        ("(== X[0] (* 2.0 U[0]))", 4),
        ("(== X[0] (+ U[0] 0.5))", 4),
        ("(== X[0] X[1])", 4),
        ("(== X[0] U[0] X[1])", 3),
    ]:
        problem = load_query({"f": RELU, "g": RELU}, pair(f"{boxed} (assert {asserted})"))
        assert len(problem.system.sides) == sides


def test_a_rounded_sum_ties_with_a_float_where_the_hardware_does(tmp_path):
    """In float32, 1 + 1e-8 is 1. Over the reals it is more."""
    (path := tmp_path / "tie.vnnlib").write_text("""(vnnlib-version <2.0>)
        (declare-network f (declare-input X float32 [1]) (declare-output Y float32 [2]))
        (assert (== X[0] 1.0)) (assert (>= Y[0] (+ Y[1] 0.00000001)))""")
    twice = rigor.Network([([[1], [1]], [0, 0])])
    assert rigor.verify(load_query(twice, path), jobs=1).verdict == "unsafe"
    path.write_text(path.read_text().replace(">=", "<"))
    assert rigor.verify(load_query(twice, path), jobs=1).verdict != "unsafe"


@pytest.mark.parametrize(
    ("models", "relation", "shape", "message"),
    [
        (RELU, "", "[2]", "declares 2 different networks. It needs --network f=FILE --network g=FILE"),
        ({"f": RELU}, "(isomorphic-to f)", "[2]", "'g' is given no model"),
        ({"f": RELU, "g": RELU}, "(equal-to f)", "[2]", "'g' is equal-to another.* It needs --network f=FILE,"),
        ({"f": RELU, "g": RELU, "h": RELU}, "", "[2]", "'h' is not declared"),
        ({"f": RELU, "g": rigor.Network([([[1]], [0])])}, "", "[2]", "outputs of 'g' number 2 and 1"),
        (RELU, "(equal-to g)", "[2]", "no network that is declared before"),
        (RELU, "(equal-to f) (isomorphic-to f)", "[2]", "may have one"),
        (RELU, "(equal-to f)", "[3]", r"shapes \[\[3\]\] and not \[\[2\]\]"),
    ],
)
def test_models_must_fit_the_declarations(pair, models, relation, shape, message):
    with pytest.raises(rigor.InputError, match=f"pair.vnnlib: .*{message}"):
        load_query(models, pair(SAME_INPUTS, relation, shape=shape))
