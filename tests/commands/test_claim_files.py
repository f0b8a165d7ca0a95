"""Reading claims: what each number means, and every shape in which they come."""

import json
import os
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rigor
from rigor.commands.crosscheck.claims.requirements import _condition
from rigor.commands.crosscheck.claims.sources import read_claims
from rigor.formats.numbers import FLOAT32, FLOAT64

NETWORK = rigor.Problem(
    inputs={"a": [0, 1], "b": [0, 1]},
    network={"layers": [{"weights": [[1, 0], [1, 1]]}], "outputs": ["x", "y"]},
)
PLANT = rigor.Problem(period="1/3", horizon=1, states={"x": [0, 1], "y": 0}, dynamics={"x": "1", "y": "x"})
DISCRETE = rigor.Problem(period=0.1, horizon=1, states={"x": 1}, update={"x": "x/2"})
BOX = ["x >= -0.5", "x <= 1.5", "y >= -1.25", "y <= 2000.5"]


def conditions(source, problem=NETWORK, **options):
    return [_condition(claim) for claim in read_claims(problem.system, source, **options)]


def windows(source, problem=PLANT):
    return [claim.window for claim in read_claims(problem.system, source) if claim.upper]


@pytest.fixture
def file(tmp_path):
    def write(content, name="claims.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(content.encode(encoding))
        return tmp_path / name

    return write


@given(st.fractions(-(10**30), 10**30), st.integers(-1100, 20))
def test_rounding_agrees_with_the_machine(value, exponent):
    value *= Fraction(2) ** exponent
    assert FLOAT64.nearest(value) == float(value)
    single = np.float32(float(value))
    assert FLOAT32.nearest(Fraction(float(value))) == float(single)
    assert FLOAT32.ulp(abs(Fraction(float(single)))) == float(np.spacing(abs(single)))


@pytest.mark.parametrize(
    ("number", "numbers", "value", "other"),
    [
        (0.1, None, Fraction(1, 10), Fraction(0.1)),
        ("0.10000000000000001", None, Fraction("0.10000000000000001"), Fraction(0.1)),
        ("0.1000000000000000000000001", None, Fraction("0.1000000000000000000000001"), None),
        (0.5, None, Fraction(1, 2), None),
        ("1/3", None, Fraction(1, 3), None),
        ((0.1).hex(), None, Fraction(0.1), None),
        (np.float64(0.1), None, Fraction(0.1), None),
        (np.float32(0.1), "decimal", Fraction(13421773, 1 << 27), None),
        (0.1, "decimal", Fraction(1, 10), None),
        (0.1, "float64", Fraction(0.1), None),
        (0.1, "float32", Fraction(13421773, 1 << 27), None),
    ],
)
def test_what_a_number_means(number, numbers, value, other):
    (claim,) = read_claims(NETWORK.system, {"upper": {"x": number}}, numbers)
    assert (claim.bound, claim.other and claim.other.bound) == (value, other)


@pytest.mark.parametrize(
    "source",
    [
        {"bounds": {"x": [-0.5, 1.5], "y": ["-1.25", Fraction(4001, 2)]}, "engine": "mine", "seconds": 3},
        {"x": (-0.5, 1.5), "y": {"low": -1.25, "high": 2000.5}},
        {"lower": [-0.5, -1.25], "upper": np.array([[1.5, 2000.5]])},
        (np.array([-0.5, -1.25], np.float32), np.array([1.5, 2000.5], np.float32)),
        np.array([[-0.5, 1.5], [-1.25, 2000.5]]),
        [[-0.5, 1.5], [-1.25, 2000.5]],
        [rigor.Interval(-0.5, 1.5), rigor.Interval(-1.25, 2000.5)],
        {"linear": {"coefficients": np.eye(2), "lower": [-0.5, -1.25], "upper": [1.5, 2000.5]}},
    ],
)
def test_tables_and_arrays(source):
    assert conditions(source) == BOX


def test_linear_claims_may_relate_outputs_to_inputs():
    rows = [{"coefficients": {"y": 1, "x": -2.5}, "inputs": [0, -1], "upper": 0}]
    assert conditions({"linear": rows}) == ["y - 2.5*x - b <= 0"]
    assert conditions({"bounds": {"y - x": [0, None]}}) == ["y - x >= 0"]


def test_infinite_and_missing_ends_claim_nothing(file):
    text = '{"bounds": {"x": [-Infinity, 1e999], "y": [null, 2], "a": ["-inf", 1.7976931348623157e308]}}'
    assert conditions(file(text, "claims.json")) == ["y <= 2"]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("name,low,high\nx,-0.5,1.5\ny,-1.25,2000.5\n", "utf-8"),
        ("x,-0.5,1.5\r\ny,-1.25,2.0005E+03", "utf-8-sig"),
        ('"Output"\t"Lower bound"\t"Upper bound"\r\n"x"\t-0.5\t1.5\r\n\t\t\r\n"y"\t-1.25\t2000.5\r\n', "utf-16"),
        ("sep=;\nVariable;Min;Max;\nx;-0,5;1,5;\ny;-1,25;2.000,5;\n", "utf-8-sig"),
        ("x;-0,5;1,5\ny;\N{MINUS SIGN}1,25;2 000,5\n", "utf-8"),
        ('My bounds,,\n\nname,low,high\nx,"-0,5","1,5"\ny,"-1,25","2000,5"\n', "utf-8"),
        (',upper,name,lower,remarks\n0,1.5,x,-0.5,\n1,"2,000.5",y,-1.25,"wide, too"\n', "utf-8"),
        ("# x_lo, x_hi, lower y, y (max)\n-0.5, 1.5, -1.25, 2000.5\n", "utf-8"),
    ],
)
def test_tables_as_spreadsheets_save_them(file, text, encoding):
    assert conditions(file(text, encoding=encoding)) == BOX


def test_a_pipe_is_read_once():
    source, sink = os.pipe()
    os.write(sink, b"x,0,1\n")
    os.close(sink)
    assert rigor.crosscheck(NETWORK, f"/dev/fd/{source}", jobs=1).verdict == "confirmed"
    os.close(source)


def test_every_shape_of_a_flowpipe(file):
    expected = [(0, Fraction(1, 2)), (Fraction(1, 2), 1)]
    slices = [{"time": [0, 0.5], "bounds": {"x": [0, 2]}}, {"time": [0.5, 1], "bounds": {"x": [0, 2]}}]
    assert windows(file(json.dumps({"flowpipe": slices}), "pipe.txt")) == expected
    assert windows(file("t0,t1,name,low,high\n0,0.5,x,0,2\n0.5,1,x,0,2\n")) == expected
    assert windows(file("t_start;t_end;x_min;x_max\n0;0,5;0;2\n0,5;1;0;2\n")) == expected
    assert windows({"flowpipe": {"time": np.linspace(0, 1, 3), "upper": [[2, None]] * 2}}) == expected
    assert windows({"flowpipe": {"time": [0, 0.5], "upper": [[2, None]] * 2}}) == [(0, 0), (0.5, 0.5)]
    assert windows(file("time,name,low,high\n0.5,x,0,2\n,x,0,2\n")) == [(0.5, 0.5), (1, 1)]


def test_a_float_stands_for_the_time_that_it_is_nearest_to():
    def window(time, problem=PLANT):
        return windows({"flowpipe": [{"time": time, "upper": {"x": 1}}]}, problem)[0]

    assert window([1 / 3, 5 / 12]) == (Fraction(1, 3), Fraction(5, 12))
    assert window([0.333, 1.0000000000000002]) == (Fraction(333, 1000), 1)
    assert window([0.1 + 0.2, 0.7999999999999999], DISCRETE) == (Fraction(3, 10), Fraction(8, 10))
    with pytest.raises(rigor.InputError, match="no instant"):
        window([0.11, 0.19], DISCRETE)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"bounds": {"x": [0, float("nan")]}}, "bounds, x, high end: NaN"),
        ({"bounds": {"X": [0, 1]}}, "has no 'X' to bound. Did you mean 'x'"),
        ({"bounds": {"x": [0, 1, 2]}}, "expected 2 entries"),
        ({"bounds": {"x": [0, True]}}, "expected a number"),
        ({"bounds": {"x": [0, "1e-99999"]}}, "too many decimal places"),
        ({"bounds": {"x <= 1 or x": [0, 1]}}, "a condition is needed|a number is needed"),
        ({"bounds": {"x": [0, 1]}, "flowpipes": []}, "Did you mean 'flowpipe'"),
        ({"lower": {"x": -1}, "high": {"x": 0.5}}, "Did you mean 'upper'"),
        ({"lower": [0, 0], "UB": [1, 1]}, "Did you mean 'upper'"),
        ({"upper": [1, 1], "lower_bounds": [1, 1]}, "Did you mean 'lower'"),
        ({"bounds": {"x": [0, 1]}, "bound": {"x": [5, 6]}}, "Did you mean 'bounds'"),
        ({"bounds": {"x": [-1, 2]}, "x": [5, 6]}, "Move it into 'bounds'"),
        ({"flowpipe": [{"time": 0, "bounds": {}, "y": [5, 6]}]}, "flowpipe 1: the key 'y'"),
        ({"bounds": {"x": {"low": 0.5, "lower": -1}}}, "given twice"),
        ({"bounds": {}}, "nothing is claimed"),
        ({"flowpipe": [{"time": 0, "bounds": {"x": [0, 1]}}]}, "and so no time"),
        ({"linear": [{"coefficients": {"z": 1}, "upper": 1}]}, "'z' is unknown"),
        ({"linear": [{"coefficients": [1, 1]}]}, "give 'lower' and 'upper'"),
        ({"bounds": {"x": [0, 1]}, "numbers": "double"}, "numbers: 'double' is unknown"),
        (((0, 1), (2, 3)), r"could be \(lower, upper\) or one \[low, high\]"),
        (np.zeros((3, 2)), "expected 2 entries, not 3"),
        (7, "expected a table"),
    ],
)
def test_bad_claims_are_explained(source, message):
    with pytest.raises(rigor.InputError, match=message):
        conditions(source)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no table of claims"),
        ("name,low,high\n", "nothing is claimed"),
        ("name,low,high\nx,0,5,1,5\n", "line 2: it has 5 cells.*semicolons"),
        ("name,low,high\nx,0\n", "line 2: it has 2 cells"),
        ("name,low,hihg\nx,0,1\n", "line 1: the column 'hihg' is unknown"),
        ("name;low;high\nx;0;1.234\n", "line 2: '1.234' may have a decimal or a thousands mark"),
        ("name;low;high\nx;0,5;1\ny;0.5;1\n", "lines 2 and 3: .* different decimal marks"),
        ("name,low,high\nx,0,1\ny,0,#VALUE!\n", "line 3, high end: expected a number"),
        ("time,name,low,high\n#N/A,x,0,1\n1,x,0,1\n", "line 2, time: expected a number, not '#N/A'"),
        ("x,5,6\nname,low,high\nx,-1,2\n", "line 1: it has numbers, but stands above the header"),
        ("name,low,\nx,-1,2\n", "the column '' is unknown"),
        ("Zeit,name,low,high\n0.5,x,0,1\n", "the column 'Zeit' is unknown"),
        ("start,end,name,low,high\n0,2,x,0,1\n", "line 2, time: t = 2 is not between 0 and the horizon"),
        ("start,end,name,low,high\n0.5,0.25,x,0,1\n", "after it ends"),
        ('{"bounds": {"x": [0, 1], "x": [0, 2]}}', "'x' is repeated"),
        ('{"bounds": ', "not valid JSON"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_bad_files_are_explained(file, text, message):
    with pytest.raises(rigor.InputError, match=f"claims.csv: .*{message}"):
        conditions(file(text), PLANT)
