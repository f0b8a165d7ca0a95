"""VNN-LIB queries: each must become a problem that is violated at exactly the points that satisfy it."""

import gzip
import itertools
import math
import operator
import re
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest
import scipy.optimize
import vnnlib
from hypothesis import given, settings
from hypothesis import strategies as st

import rigor
from rigor import InputError, Network
from rigor.formats.numbers import FORMATS
from rigor.formats.vnnlib import assertions, query, syntax
from rigor.formats.vnnlib.query import read_query
from rigor.kernel.language.expression import nodes, variable
from rigor.kernel.language.parser import Parser
from rigor.queries import load_query

V1 = "(declare-const X_0 Real) (declare-const X_1 Real) (declare-const Y_0 Real) (declare-const Y_1 Real)\n"
BOX = "(assert (and (<= -2 X_0 2) (<= -2 X_1 2)))\n"
SWAP = Network([([[0, 1], [1, 0]], [0, 0], "linear")])
COMPARE = {"<=": operator.le, "<": operator.lt, ">=": operator.ge, ">": operator.gt, "==": operator.eq}
CALCULATE = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def v2(kind="real", inputs="X {} [2]", outputs="Y {} [2]"):
    tensors = f"(declare-input {inputs.format(kind)}) (declare-output {outputs.format(kind)})"
    return f"(vnnlib-version <2.0>) (declare-network n {tensors})\n"


def indexed(text):
    return re.sub(r"([XY])_(\d)", r"\1[\2]", text)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("queries") / "query.vnnlib"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def written(tree):
    return tree if isinstance(tree, str) else f"({' '.join(map(written, tree))})"


def meaning(tree, values, number=Fraction):
    """The value of a tree of tuples, by the definitions of the standard."""
    if isinstance(tree, str):
        return values[tree] if tree in values else number(tree)
    head, operands = tree[0], [meaning(part, values, number) for part in tree[1:]]
    if head in ("and", "or", "not", "=>"):
        truths = {"and": all(operands), "or": any(operands), "not": not operands[0]}
        return truths.get(head, not all(operands[:-1]) or operands[-1])
    if head in ("!=", "distinct"):
        return len(set(operands)) == len(operands)
    if head in CALCULATE:
        return -operands[0] if head == "-" and len(operands) == 1 else reduce(CALCULATE[head], operands)
    return all(COMPARE.get(head, operator.eq)(a, b) for a, b in itertools.pairwise(operands))


def violations(found):
    """A function that says whether a point is in the box and breaks the requirement, as the kernel reads it."""
    scope = {name: variable(name) for name in [*found.inputs, *found.outputs, *found.rounded]}
    condition = Parser().condition(found.requirement, scope, "")
    operations = {"add": operator.add, "sub": operator.sub, "mul": operator.mul, "neg": operator.neg}

    def breaks(values):
        known = {}
        for node in nodes(condition.slacks):
            leaf = values[node.name] if node.name else node.value
            known[node] = operations[node.operation](*map(known.get, node.arguments)) if node.arguments else leaf
        inside = all(low <= values[name] <= high for name, (low, high) in found.inputs.items())
        return inside and not condition.margin(known).holds

    return breaks


def applied(heads, operands, least, most):
    return st.builds(
        lambda h, rest: (h, *rest), st.sampled_from(heads), st.lists(operands, min_size=least, max_size=most)
    )


NAMES = ["X_0", "X_1", "Y_0", "Y_1"]
constants = st.sampled_from(["0.0", "1.0", "-1.0", "0.5", "-1.5", "2.0", "3.0"])
leaves = st.sampled_from(["X_0", "X_1", *NAMES]) | constants
terms = st.recursive(leaves, lambda inner: applied("+-*", inner, 2, 3) | applied("-", inner, 1, 1), max_leaves=4)
comparisons = st.tuples(st.sampled_from([*COMPARE, "<=", ">=", "!="]), terms, terms)
standard = st.recursive(comparisons, lambda inner: applied(["and", "or"], inner, 2, 3), max_leaves=6)
smt = st.recursive(
    comparisons
    | applied(["<=", ">", "=", "distinct"], leaves, 2, 3)
    | st.tuples(st.just("<"), st.tuples(st.just("/"), terms, st.just("-3")), terms),
    lambda inner: applied(["and", "or"], inner, 1, 3) | applied(["not"], inner, 1, 1) | applied(["=>"], inner, 2, 3),
    max_leaves=6,
)
HALVES = [Fraction(k, 2) for k in (-5, -4, -3, -2, 0, 1, 2, 4)]
GRID = [dict(zip(NAMES, p, strict=True)) for p in itertools.product(HALVES, HALVES, HALVES[3:6], HALVES[4:7:2])]
IN_BOX = ("and", *((sign, name, end) for name in NAMES[:2] for sign, end in (("<=", "2.0"), (">=", "-2.0"))))


def agree(path, truth, points):
    try:
        breaks = violations(read_query(path))
    except InputError as error:
        assert "is empty" in str(error)
        assert not any(map(truth, points))
    else:
        assert [breaks(point) for point in points] == [truth(point) for point in points]


@given(st.lists(smt, min_size=1, max_size=3))
def test_a_query_is_satisfied_exactly_where_its_problem_is_violated(saved, asserted):
    path = saved(V1 + "".join(f"(assert {written(tree)})" for tree in [*asserted, IN_BOX]))
    agree(path, lambda point: meaning(("and", IN_BOX, *asserted), point), GRID)


@given(st.lists(st.lists(st.sampled_from(range(4)), min_size=1, max_size=3), min_size=2, max_size=3))
def test_cases_that_share_comparisons_keep_their_meaning(saved, cases):
    pool = [("<=", "X_0", "1"), (">", "X_1", "0"), ("<", "Y_0", "0"), ("!=", "Y_1", "X_0")]
    tree = ("or", *(("and", *(pool[k] for k in case)) for case in cases))
    agree(saved(f"{V1}{BOX}(assert {written(tree)})"), lambda point: meaning(("and", IN_BOX, tree), point), GRID[::5])


def package_tree(node):
    kind = type(node).__name__
    if kind == "Var":
        return f"{node.name}_{np.ravel_multi_index(node.indices, node.shape) if node.indices else 0}"
    heads = {"Plus": "+", "Minus": "-", "Negate": "-", "Multiply": "*", "And": "and", "Or": "or", "NotEqual": "!="}
    heads |= {"LessEqual": "<=", "LessThan": "<", "GreaterEqual": ">=", "GreaterThan": ">", "Equal": "=="}
    return (heads[kind], *map(package_tree, node.children())) if kind in heads else node.lexeme


def package_truth(path):
    parsed = vnnlib.parse_query_string(path.read_text().replace(" Real ", " real "))  # the only spelling that it knows
    tree = ("and", *(package_tree(assertion.expr) for assertion in parsed.assertions))
    return lambda point: meaning(tree, point)


@given(standard)
def test_version_2_reads_as_the_standards_own_parser_does(saved, tree):
    path = saved(v2() + indexed(f"(assert {written(IN_BOX)}) (assert {written(tree)})"))
    agree(path, package_truth(path), GRID)


@pytest.mark.parametrize("name", ["acc", "cartpole", "intermediate_nodes", "lunarlander", "single_network"])
def test_the_standards_examples_read_as_its_own_parser_does(shared, name):
    path, rng = shared / "formats" / "vnnlib-2" / f"{name}.vnnlib", np.random.default_rng(0)
    found, truth = read_query(path), package_truth(path)
    shares = [Fraction(k, 16) for k in (-1, 0, 0, 16, 16, 17, *range(1, 16))]
    points = [
        {name: low + (high - low) * rng.choice(shares) for name, (low, high) in found.inputs.items()}
        | {name: Fraction(int(rng.integers(-1, 4)), 2) for name in found.outputs}
        for _ in range(200)
    ]
    assert {truth(point) for point in points} == {False, True}
    agree(path, truth, points)


def test_the_example_with_several_networks_is_read_as_far_as_its_missing_bounds(shared):
    with pytest.raises(InputError, match="no lower or upper bound is found for the input A_1"):
        read_query(shared / "formats" / "vnnlib-2" / "multiple_networks.vnnlib")


@pytest.mark.parametrize("name", ["test_nano", "test_tiny", "test_small"])
def test_the_competitions_test_queries_are_proved(shared, name):
    folder = shared / "formats" / "vnnlib-1"
    problem = load_query(folder / f"{name}.onnx", folder / f"{name}.vnnlib")
    result = rigor.verify(problem, jobs=1)
    assert result.verdict == "safe"
    assert rigor.check(result.certificate, problem=problem).accepted


def test_a_union_of_boxes_keeps_only_what_its_hull_does_not_imply(shared):
    found = read_query(shared / "acasxu" / "prop_6.vnnlib")
    assert found.inputs["X_1"] == (Fraction("-0.499999896"), Fraction("0.499999896"))
    assert found.requirement == (
        "(X_1 < 0.11140846 and X_1 > -0.11140846) or (Y_0 < Y_1 and Y_0 < Y_2 and Y_0 < Y_3 and Y_0 < Y_4)"
    )


@pytest.mark.parametrize(
    ("asserted", "box"),
    [
        (
            "(and (<= 0.1 X_0 0.10000000000000000000000001) (= X_1 (- 1e-3)))",
            "0.1 0.10000000000000000000000001 -.001 -.001",
        ),
        ("(and (< 0 X_0 1) (<= -1 (* 3 X_1) 1))", "0 1 -1/3 1/3"),
        ("(and (>= X_0 0) (>= X_1 0) (<= (+ X_0 (* 2 X_1)) 1))", "0 1 0 1/2"),
        ("(and (<= -1 (+ X_0 X_1) 1) (<= -1 (- X_0 X_1) 1))", "-1 1 -1 1"),
        ("(and (= (+ X_0 X_1) 1) (= (* 2 X_0) X_1))", "1/3 1/3 2/3 2/3"),
        ("(and (<= -1 (+ X_0 X_1) 1) (or (<= 0 (- X_0 X_1) 1) (= X_0 5)))", "-1/2 5 -6 1/2"),
        ("(and (or (<= 0 X_0 1) (<= 3 X_0 2) (<= -2 X_0 -1)) (= X_1 X_0))", "-2 1 -2 1"),
        ("(and (or (and (<= 0 X_0 1) (> Y_0 1)) (and (= X_0 4) (< Y_1 0))) (not (or (< X_1 0) (> X_1 1))))", "0 4 0 1"),
    ],
)
def test_the_box_is_the_exact_hull(saved, asserted, box):
    found = read_query(saved(f"{V1}(assert {asserted})"))
    assert [*found.inputs["X_0"], *found.inputs["X_1"]] == list(map(Fraction, box.split()))


@given(st.lists(st.lists(st.integers(-3, 3), min_size=4, max_size=4), min_size=4, max_size=9))
def test_the_box_of_a_polyhedron_is_that_of_a_linear_programme(saved, rows):
    rows = [[a, b, c, d + 2] for a, b, c, d in rows]
    text = "".join(f"(assert (<= (+ (* {a} X_0) (* {b} X_1) (* {c} X_2)) {d}))" for a, b, c, d in rows)
    path, table = saved(f"{V1}(declare-const X_2 Real){text}"), np.array(rows)

    def solve(cost):
        return scipy.optimize.linprog(cost, table[:, :3], table[:, 3], bounds=(None, None))

    ends = [solve(sign * axis) for axis in np.eye(3) for sign in (1, -1)]
    if all(end.success for end in ends):
        found = [float(x) for low, high in read_query(path).inputs.values() for x in (low, -high)]
        assert found == pytest.approx([end.fun for end in ends], abs=1e-9)
    else:
        with pytest.raises(InputError, match="bound is found" if solve(np.zeros(3)).success else "is empty"):
            read_query(path)


@pytest.mark.parametrize(
    ("asserted", "verdict"),
    [
        ("(>= Y_1 2)", "unsafe"),
        ("(> Y_1 2)", "safe"),
        ("(and (or (<= X_0 -1) (>= X_0 1)) (<= -0.9 Y_1 0.9))", "safe"),
        ("(and (or (<= X_0 -1) (>= X_0 1)) (<= -0.9 Y_1 1.1))", "unsafe"),
        ("(and (<= (+ X_0 X_1) 1) (>= Y_0 0.6) (>= Y_1 0.6))", "safe"),
        ("(and (<= (+ X_0 X_1) 1) (>= Y_0 0.4) (>= Y_1 0.4))", "unsafe"),
        ("(and (= X_0 0.1) (= X_1 0.3) (>= (* Y_0 (+ Y_1 1)) 0.34))", "safe"),
        ("true", "unsafe"),
    ],
)
def test_verdicts(saved, asserted, verdict):
    problem = load_query(SWAP, saved(f"{V1}{BOX}(assert {asserted})"))
    result = rigor.verify(problem, jobs=1, timeout=60)
    assert result.verdict == verdict
    assert rigor.check(result.certificate, problem=problem).accepted


def test_elements_are_in_row_major_order(saved):
    bounds = [f"(assert (== image[{i}, {j}] {10 * i + j}))" for i in range(2) for j in range(3)]
    head = v2(inputs="image real [2,3]) (declare-input t real []", outputs='score real [1, 2] "out"')
    found = read_query(saved(head + "".join(bounds) + "(assert (== t 7)) (assert (< score [0,1] t))"))
    assert [(name, low) for name, (low, _) in found.inputs.items()] == [
        *((f"image_{k}", value) for k, value in enumerate([0, 1, 2, 10, 11, 12])),
        ("t_0", 7),
    ]
    assert (found.outputs, found.requirement) == (["score_0", "score_1"], "t_0 <= score_1")


@pytest.mark.parametrize("names", [[f"X_{k}" for k in range(12)], ["X_0_0", "X_0_1", "X_1_0", "X_1_1"]])
def test_version_1_is_ordered_by_number_and_not_by_declaration(saved, names):
    text = "".join(f"(declare-fun {name} () Real) (assert (= {name} 0))" for name in reversed(names))
    path = saved(f"(set-logic QF_LRA) (set-info :source |a ; (b|) (declare-const Y_0 Real) {text} (check-sat) (exit)")
    assert list(read_query(path).inputs) == names


CLEAN = f"; Gr\xf6\xdfe (of the box\n{V1}{BOX}(assert (or (<= Y_0 -0.5) ; low\n (>= Y_1 0.001)))\n"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").replace(" ", "\t"),
        CLEAN.replace("\n", "\r").replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.replace("-0.5", "\N{MINUS SIGN}.5").replace("0.001", "+1E-3"),
        CLEAN.replace("(", " ( ").replace(")", "\n)"),
        gzip.compress(CLEAN.encode()),
    ],
    ids=["mark", "utf-16", "windows", "spaces", "numbers", "layout", "gzip"],
)
def test_a_file_reads_alike_however_it_is_saved(saved, content):
    assert read_query(saved(content)) == read_query(saved(CLEAN))


REFUSALS = [
    ("", "declares no variables"),
    ("sat", "line 1: expected '\\(', not 'sat'"),
    (V1 + BOX + "(assert (<= Y_0 1)", "line 3: a '\\(' is never closed"),
    (V1 + BOX + "(assert (<= Y_0 1)))", "line 3: expected '\\(', not '\\)'"),
    (V1 + BOX + "(assert\n(<= Y_2 1))", "line 4: 'Y_2' is not declared"),
    (V1 + BOX + "(assert (<= Y_0 nan))", "'nan' is not declared"),
    (V1 + BOX + "(assert (<= Y_0 1,5))", "'1,5' is not a number"),
    (V1 + BOX + "(assert (<= Y_0))", "'<=' cannot take 1 operand"),
    (V1 + BOX + "(assert (<= Y_0 1) (<= Y_1 1))", "assert takes one condition"),
    (V1 + BOX + "(assert (+ Y_0 1))", "takes conditions, not numbers"),
    (V1 + BOX + "(assert (= true (< Y_0 1)))", "takes numbers, not conditions"),
    (V1 + BOX + "(assert (< (abs Y_0) 1))", "the operator 'abs' is not supported"),
    (V1 + BOX + "(assert (< (/ 1 Y_0) 1))", "constant divisors"),
    (V1 + BOX + "(assert (< (/ Y_0 0) 1))", "constant divisors"),
    (V1 + BOX + "(asert (< Y_0 1))", "Did you mean 'assert'"),
    (V1 + BOX + "(check-sat) (assert (< Y_0 1))", "holds one query"),
    (V1 + "(assert (<= 0 X_0 1)) (assert (<= X_1 1))", "no lower bound is found for the input X_1"),
    (V1 + "(assert (<= 0 X_0 1)) (assert (or (<= 0 X_1 1) (< Y_0 0)))", "no lower or upper bound .* X_1"),
    (V1 + BOX + "(assert (<= 1 X_1 0))", "lower bound of X_1 is above its upper bound.*empty"),
    (V1 + BOX + "(assert (< X_1 -2))", "is empty"),
    (V1 + "(assert (<= 0 X_0 X_1 1e300))", "X_0: the value is above the limit"),
    (V1 + "(declare-const X_3 Real)", "X_2 is not declared"),
    (V1 + "(declare-const X_1 Real)", "line 2: X_1 is declared twice"),
    (V1 + "(declare-const X_2 Int)", "the type 'Int'"),
    (V1 + "(declare-const X_0_0 Real)", "same number of indices"),
    (V1 + "(declare-const N_0 Real)", "'N_0' is neither an input"),
    (V1 + BOX + "(declare-const Y_2 Real)", "number 2 and 3, but the network has 2 and 2"),
    (v2().replace("2.0", "3.0"), "the version '<3.0>'"),
    (v2() + V1, "'declare-const' is not supported in VNN-LIB 2.0"),
    (v2("float16"), "element type 'float16'"),
    (v2(outputs="Y float32 [2]"), "mixes the element types"),
    (v2(outputs="X real [2]"), "X is declared twice"),
    (v2(outputs="Y real"), "expected a declaration such as"),
    (v2(outputs='Y real [1] "b") (declare-output Z real [1] "a"') + indexed(BOX), "the model's have none"),
    (v2().replace("(declare-input", "(equal-to m) (declare-input"), "equal-to names 'm', which is no network"),
    (v2(inputs='X real [2]) (declare-hidden H real [1] "h"') + "(assert (< H[0] 1))", "H is a hidden node"),
    (v2() + "(assert (< X[2] 1))", "not an element of X, whose shape is \\[2\\]"),
    (v2() + "(assert (< X 1))", "not an element of X"),
    (v2() + "(assert (< X[-1] 1))", "is not a number, a name"),
    (v2("float32") + "(assert (< X[0] 1e39))", "too large for float32"),
    (v2("float32") + "(assert (< X[0] X[1]))", "in float32, an input can be compared"),
    (v2("float32") + "(assert (<= (+ X[0] X[1]) 1))", "in float32, an input can be compared"),
    (v2("float64") + "(assert (<= (+ Y[0] Y[1] 1) 1))", "in float64, arithmetic in an assertion is rounded"),
    (v2("float32") + "(assert (<= (* 3 X[0]) Y[1]))", "arithmetic in an assertion is rounded"),
    (v2("float32") + "(assert (not (> X[0] 1)))", "'not' is not part of VNN-LIB 2.0"),
    (v2(inputs="X real [99999,99999]"), "more than 1,000,000 inputs"),
    (V1 + "(assert (< X_0 1e999999999))", "exponent .* beyond the limit"),
    (V1 + f"(assert (< X_0 {'1' * 5000}))", "longer than the 1,100 characters"),
    (V1 + "(assert (< X_0 (* 1e1000 1e1000)))", "more than 4,800 bits"),
    ("(" * 20_000, "nest more than 10,000 deep"),
    (V1 + "(assert " + "(and (< Y_0 1) (or (< Y_1 1) " * 21 + "(< X_0 1)" + "))" * 21 + ")", "alternate more than 40"),
    (V1 + "(assert (< 0 " + "(* Y_0 (+ 1 " * 16 + "Y_1" + "))" * 16 + "))", "products of sums nest more than 15"),
    (gzip.compress(CLEAN.encode())[:-9], "damaged or cut off"),
]


@pytest.mark.parametrize(("content", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals_name_the_file_and_the_cause(saved, content, message):
    with pytest.raises(InputError, match=rf"query\.vnnlib: .*{message}"):
        load_query(SWAP, saved(content))


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (syntax, "MAX_BYTES", "larger than the limit"),
        (syntax, "MAX_ITEMS", "words and parentheses"),
        (assertions, "MAX_TERMS", "written out"),
        (query, "MAX_CONDITION_TERMS", "beyond the bounds of the inputs"),
    ],
)
def test_the_limits_on_size_hold_for_the_unpacked_file(saved, monkeypatch, module, limit, message):
    text = V1 + BOX + "".join(f"(assert (< Y_0 {k}))" for k in range(2000))
    monkeypatch.setattr(module, limit, 1000)
    with pytest.raises(InputError, match=message):
        read_query(saved(gzip.compress(text.encode())))


def test_the_deepest_query_allowed_is_within_the_limits_of_the_expression_language(saved):
    product = "(* Y_0 (- -1 " * 15 + "Y_1" + "))" * 15
    logic = "(and (< Y_0 1) (or (< Y_1 1) " * 20 + f"(< {product} -1e-1000)" + "))" * 20
    assert load_query(SWAP, saved(f"{V1}{BOX}(assert {logic})")).system.requirements


def test_long_chains_are_flattened(saved):
    total, union = "(+ Y_0 " * 3000 + "Y_1" + ")" * 3000, "(or (< Y_0 0) " * 1000 + "(< Y_0 1)" + ")" * 1000
    found = read_query(saved(f"{V1}{BOX}(assert (< {total} 1)) (assert {union})"))
    assert found.requirement == f"3000 * Y_0 + Y_1 >= 1 or ({' and '.join(['Y_0 >= 0'] * 1000)} and Y_0 >= 1)"


def test_a_box_that_every_disjunct_repeats_leaves_no_trace(saved):
    names = [f"X_{k}" for k in range(784)] + [f"Y_{k}" for k in range(10)]
    box = " ".join(f"(>= {name} {k / 1000}) (<= {name} {k / 1000 + 0.1})" for k, name in enumerate(names[:784]))
    cases = " ".join(f"(and {box} (>= Y_{k % 10} {k}))" for k in range(100))
    path = saved("".join(f"(declare-const {name} Real)" for name in names) + f"(assert (or {cases}))")
    (requirement,) = load_query(Network([(np.ones((10, 784)),)]), path).system.requirements
    assert requirement.text == "always " + " and ".join(f"Y_{k % 10} < {k}" for k in range(100))


WORDS = [*'()[],;"|-+*/<=\n ', "and", "or", "not", "assert", "X_0", "Y[1]", "0", "1e999", "real", "float32", "()"]
SAMPLES = [
    V1 + BOX + "(assert (or (and (< (+ X_0 (* 2 X_1)) 1) (>= (- X_0 X_1) 0)) (not (= Y_0 (/ Y_1 3) (* X_0 Y_1)))))",
    v2(outputs='Y {} [2] "y"') + indexed(BOX + "(assert (or (!= X_0 0.5) (<= (- Y_0 Y_1) -1.5)))"),
    v2("float32") + indexed(BOX + "(assert (or (< (* 3 X_0) 0.1) (<= (- Y_0 Y_1) -1.5)))"),
]


INSERTIONS = st.lists(st.integers(0, 10**4) | st.text(max_size=2), max_size=2)


@st.composite
def mutants(draw, samples, words):
    pieces = re.findall(r"[\w.<>=-]+|\W", draw(st.sampled_from(samples)))
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, 10**6)) * 7919 % (len(pieces) + 1)
        choices = [*words, *pieces]
        new = [choices[x % len(choices)] if isinstance(x, int) else x for x in draw(INSERTIONS)]
        pieces[start : start + draw(st.sampled_from([0, 1, 1, 2, 5]))] = new
    return "".join(pieces)


@settings(max_examples=settings().max_examples * 10)
@given(mutants(SAMPLES, WORDS))
def test_a_damaged_query_gives_a_problem_or_an_input_error(saved, text):
    try:
        assert load_query(SWAP, saved(text)).system.requirements
    except InputError as error:
        assert "query.vnnlib: " in str(error)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@given(data=st.data())
def test_rounding_agrees_with_the_hardware(kind, data):
    floats, info = FORMATS[kind.__name__], np.finfo(kind)
    powers = st.integers(info.minexp - info.nmant, info.maxexp - 1).map(lambda k: math.ldexp(1, k))
    magnitude = data.draw(st.floats(0, float(info.max), exclude_max=True, width=info.bits) | powers)
    with np.errstate(under="ignore"):
        pair = np.array([magnitude, np.nextafter(kind(magnitude), kind(np.inf))], dtype=kind)
    sign = data.draw(st.sampled_from([1, -1]))
    low, high = sorted(sign * Fraction(float(x)) for x in pair)
    even = Fraction(float(pair[int(pair[:1].view(f"u{info.bits // 8}")[0]) % 2]))
    middle, hair = (low + high) / 2, (high - low) / 10**30
    assert (floats.nearest(middle - hair), abs(floats.nearest(middle)), floats.nearest(middle + hair)) == (
        low,
        even,
        high,
    )
    assert floats.below(low) == floats.below(high - hair) == floats.below(high, strictly=True) == low
    assert floats.above(high) == floats.above(low + hair) == floats.above(low, strictly=True) == high


float_leaves = st.sampled_from(NAMES) | st.sampled_from(["0.0", "-1.0", "1.0", "0.1", "0.3", "-0.1", "3.0"])
float_terms = st.recursive(float_leaves, lambda x: applied("+-*", x, 2, 2) | applied("-", x, 1, 1), max_leaves=3)


@settings(max_examples=settings().max_examples * 3)
@given(st.sampled_from([np.float32, np.float64]), st.sampled_from([*COMPARE, "!="]), float_terms, float_terms)
def test_a_query_over_floats_means_what_the_hardware_computes(saved, kind, sign, left, right):
    """Also at real inputs between floats: if one violates the problem, its rounding satisfies the query."""
    tree, rng = (sign, left, right), np.random.default_rng(0)
    try:
        breaks = violations(query := read_query(saved(v2(kind.__name__) + indexed(f"{BOX}(assert {written(tree)})"))))
    except InputError as error:
        if "is empty" not in str(error):
            assert f"in {kind.__name__}, " in str(error)
            return
        breaks = None
    pool = np.array([0, 1, 0.1, 0.2, 0.3, 0.4, 0.7, 0.9, 1.1, 1 / 3, 1 / 30, 2], dtype=kind)
    with np.errstate(under="ignore"):
        pool = np.concatenate([pool, np.nextafter(pool, kind(2)), np.nextafter(pool, kind(-1))])
        for centre in [*pool, *-pool]:
            for values in [centre] * 4, [centre, rng.choice(pool)] * 2, [rng.choice(pool), centre] * 2:
                point = dict(zip(NAMES, values, strict=True))
                truth, exact = meaning(tree, point, kind), {name: Fraction(float(x)) for name, x in point.items()}
                for name, (weights, constant, *_) in query.rounded.items() if breaks else ():
                    exact[name] = FORMATS[kind.__name__].nearest(
                        sum(w * exact[y] for y, w in weights.items()) + constant
                    )
                assert truth == bool(breaks and breaks(exact))
                nearby = exact | {"X_0": exact["X_0"] + Fraction(int(rng.choice([-1, 1])), 10**400)}
                assert truth or not (breaks and breaks(nearby))


def test_constants_over_floats_are_rounded_to_nearest_and_strict_bounds_move_to_the_next_float(saved):
    found = read_query(saved(v2("float32") + indexed("(assert (and (== X_0 0.1) (< 0 X_1 1) (<= Y_0 0.1)))")))
    tenth = Fraction(float(np.float32(0.1)))
    assert found.inputs == {"X_0": (tenth, tenth), "X_1": (Fraction(1, 2**149), 1 - Fraction(1, 2**24))}
    assert (found.arithmetic, found.requirement) == ("float32", "Y_0 > 0.100000001490116119384765625")


def test_a_query_over_floats_must_have_the_type_of_its_network(shared, saved):
    path = saved(v2("float64", "X {} [1]", "Y {} [1]") + "(assert (<= 0 X[0] 1))")
    with pytest.raises(InputError, match=r"its tensors are float64, but .* is not"):
        load_query(shared / "formats" / "vnnlib-1" / "test_nano.onnx", path)
