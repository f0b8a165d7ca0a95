"""Reading problems: what is meant, and what is said when that is unclear."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from oracle import ROOT

import rigor
from rigor.formats.problem_file import network_files
from rigor.kernel.language.expression import enclose
from rigor.kernel.language.parser import Parser

TEXT = """name = "Décélération"
period = 0.5
horizon = 1

[parameters]
gain = 2

[states]
x = [0, 1]

[network]
layers = [{ weights = [[1]], bias = [0], activation = "relu" }]
outputs = ["u"]

[dynamics]
x = "-gain*u"

[[require]]
always = "x <= 2"
"""


def load(tmp_path, content):
    path = tmp_path / "problem.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return rigor.load_problem(path)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2", "3/10"),
        ("-2^2", "-4"),
        ("2^3^2", "512"),
        ("2**-1*4", "2"),
        ("1 - 2 - 3", "-4"),
        ("12/3/2", "2"),
        ("2*-3", "-6"),
        ("1e-2 + .5 + 5.", "5.51"),
        ("max(1, 3, 2) + min(-1, abs(-4))", "2"),
        ("sqrt(16)", "4"),
        ("0^0", "1"),
    ],
)
def test_expressions_mean_what_they_do_in_mathematics(text, value):
    node = Parser().expression(text, {}, "test")
    assert node.value == Fraction(value) or enclose([node], {}, 53)[0] == Fraction(value)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizion", "'horizion' is unknown. Did you mean 'horizon'"),
        ("horizon = 1\n", "", "'horizon' is missing"),
        ("horizon = 1", "horizon = -1", "horizon: -1 is negative"),
        ("horizon = 1", "horizon = nan", "horizon: expected a finite number"),
        ("horizon = 1", "horizon = true", "horizon: expected a finite number"),
        ("horizon = 1", "horizon = 1e999999999", "horizon: .* too long"),
        ("horizon = 1", "horizon = = 1", "not valid TOML.*line 3"),
        ("period = 0.5\n", "", "'period' is missing"),
        ("period = 0.5", "period = 0", "period: it must be above 0"),
        ("period = 0.5", "samples = [0.1, 0.2]", "samples: they must start at 0"),
        ("period = 0.5", 'period = "sqrt(2)^2/4"', "cannot be told apart"),
        ("horizon = 1", 'horizon = "sqrt(2)^2/2"', "cannot be told apart"),
        ("period = 0.5\nhorizon = 1", 'period = 0.1\nhorizon = "sqrt(0.09)"', "cannot be told apart"),
        ("horizon = 1", 'horizon = "(3^4096)^4096"', "too many digits"),
        ("[0, 1]", "[1, 0]", r"\[states\] x: the low end 1 is not below"),
        ("[0, 1]", "[0, 1, 2]", r"\[states\] x .*expected 2 entries"),
        ("[0, 1]", '"log(0)"', "a constant is undefined"),
        ("[0, 1]", '"1/(2 - gain)"', "divides by zero"),
        ("gain = 2", "t = 2", "'t' is reserved"),
        ("gain = 2", "x = 2", "'x' is already in use"),
        ("gain = 2", '"a b" = 2', "'a b' is not a name"),
        ("-gain*u", "-gian*u", r"\[dynamics\] x: in '-gian\*u', column 2: .*Did you mean 'gain'"),
        ("-gain*u", "sinn(u)", "function 'sinn' is unknown. Did you mean 'sin'"),
        ("-gain*u", "2u", "column 2: 'u' is unexpected"),
        ("-gain*u", "(u", "'\\)' is missing"),
        ("-gain*u", "u +", "ends too soon"),
        ("-gain*u", "sin(u, x)", "takes one argument"),
        ("-gain*u", "u < 1", "a number is needed"),
        ("-gain*u", "9^9^9", "exponent is above"),
        ("-gain*u", "(" * 500 + "u" + ")" * 500, "nests more than"),
        ("-gain*u", "u.real", "unexpected"),
        ('x = "-gain*u"', 'y = "1"', r"\[dynamics\]: the key 'y' is unknown"),
        ("[dynamics]", "[definitions]", "neither"),
        ('"relu"', '"rleu"', "layer 1: .*'rleu' is unknown. Did you mean 'relu'"),
        ("[[1]]", "[[1, 2]]", "the network takes 2"),
        ("[[1]]", "[[1], [1, 2]]", "layer 1: weights, row 2: expected 1 entries"),
        ("bias = [0]", "bias = [nan]", "layer 1: bias: expected a finite number"),
        ('["u"]', '["u", "v"]', "The network has 1, not 2"),
        ('["u"]', '["u"]\ninputs = ["u"]', "'u', which is an output"),
        ('["u"]', '["u"]\narithmetic = "float16"', "arithmetic: 'float16' is unknown"),
        ('["u"]', '["u"]\nfile = "net.onnx"', "give one of 'file' and 'layers'"),
        ("x <= 2", "x = 2", "Compare with =="),
        ("x <= 2", "x + 2", "a condition is needed"),
        ("always", "allways", "Did you mean 'always'"),
        ("[[require]]", "[require]", "expected a list"),
        ("[[require]]", "[[require]]\nduring = [0, 2]", "not pass the horizon"),
        ("[[require]]", "[[require]]\nat = [1.5]", "past the horizon"),
        ("[[require]]", "[[require]]\nat = []", "applies at no time"),
        ("[[require]]", '[[require]]\neventually = "x < 1"', "give one of"),
    ],
)
def test_errors_name_the_place_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(rigor.InputError, match=rf"problem\.toml: .*{message}"):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize("limit", ["at = [0.25]", "during = [0.1, 0.2]"])
def test_a_discrete_requirement_between_the_steps_is_refused_rather_than_vacuous(tmp_path, limit):
    with pytest.raises(rigor.InputError, match="require"):
        load(tmp_path, TEXT.replace("dynamics", "update") + limit)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_byte_order_marks_and_line_endings(tmp_path, encoding, ending):
    assert (
        load(tmp_path, TEXT.replace("\n", ending).encode(encoding)).system.document()
        == load(tmp_path, TEXT).system.document()
    )


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(rigor.InputError, match="line 1 is not UTF-8"):
        load(tmp_path, TEXT.encode("cp1252"))


def test_python_and_the_file_agree(tmp_path):
    x, u, gain = sympy.symbols("x u gain")
    network = {"layers": rigor.Network([(np.eye(1), np.zeros(1), "poslin")]), "outputs": [u]}
    tables = {
        "parameters": {gain: Fraction(2)},
        "states": {x: np.array([0, 1])},
        "network": network,
        "require": [{"always": x <= 2}],
    }
    built = rigor.Problem(period=0.5, horizon=np.int64(1), dynamics={"x": "-gain*u"}, **tables)
    assert built.system.fingerprints() == load(tmp_path, TEXT).system.fingerprints()
    assert pickle.loads(pickle.dumps(built)).system.fingerprints() == built.system.fingerprints()
    assert rigor.Problem(horizon=0.1, states={"x": 0.1}, dynamics={"x": 1}).system.horizon == Fraction(1, 10)


def test_sympy_expressions():
    x = sympy.Symbol("x")
    slope = sympy.Max(x, 2) * sympy.sqrt(x) / (3 * x) + sympy.Abs(-0.1 * x) * sympy.E - sympy.pi
    node = rigor.Problem(horizon=1, states={x: 4}, dynamics={x: slope}).system.equations[0]
    span = enclose([node], {"x": rigor.Interval(4)}, 53)[0]
    assert Fraction(str((sympy.Rational(2, 3) + 2 * sympy.E / 5 - sympy.pi).evalf(50))) in span and span.width < 1e-14
    with pytest.raises(rigor.InputError, match="gamma"):
        rigor.Problem(horizon=1, states={x: 4}, dynamics={x: sympy.gamma(x)})


def test_long_sums_and_deeply_shared_definitions():
    definitions = {"d0": "x", **{f"d{k + 1}": f"(d{k} + d{k})/2" for k in range(1500)}}
    dynamics = {"x": " + ".join(["d1500/3000"] * 3000)}
    problem = rigor.Problem(
        horizon=1, states={"x": 1}, definitions=definitions, update=dynamics, period=1, require=[{"always": "x < 2.8"}]
    )
    certificate = rigor.verify(problem).certificate
    assert rigor.check(certificate, problem=problem).accepted


def test_results_have_no_truth_value_and_options_are_checked():
    path = ROOT / "examples/robot-arm.toml"
    verified = rigor.verify(path)
    for result in (verified, rigor.reach(path), rigor.check(verified.certificate)):
        with pytest.raises(TypeError, match="no truth value"):
            bool(result)
        assert pickle.loads(pickle.dumps(result)).to_json() == result.to_json()
    for options in (
        {"timeuot": 1},
        {"timeout": 0},
        {"order": 1.5},
        {"method": "unifrom"},
        {"tolerance": float("nan")},
        {"jobs": True},
    ):
        with pytest.raises(rigor.InputError):
            rigor.verify(path, **options)


def test_every_public_name_exists():
    assert all(getattr(rigor, name).__name__ == name for name in rigor.__all__)


TYPED = """name = "a \N{MINUS SIGN} b"
horizon = 1
period = 0.5
[states]
"\N{GREEK SMALL LETTER THETA}" = [-1, 0.5]  # the "angle"
"\u00e9" = 0
[network]
file = "nets/net.onnx"
[dynamics]
"\N{GREEK SMALL LETTER THETA}" = "-0.5*y1 - 0.001"
"\u00e9" = "\u00e9"
[[require]]
always = "\N{GREEK SMALL LETTER THETA} <= 2"
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "nets").mkdir()
    (tmp_path / "nets/net.onnx").write_bytes((ROOT / "examples/robot-arm.onnx").read_bytes())
    return tmp_path


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" ", "\t"),
        (" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"),
        ("-", "\N{MINUS SIGN}"),
        ("*", "\N{MULTIPLICATION SIGN}"),
        ("<=", "\N{LESS-THAN OR EQUAL TO}"),
        ("0.5", ".5"),
        ("horizon = 1", "horizon = 1."),
        ("0.001", "1E-3"),
        ('"\N{GREEK SMALL LETTER THETA}" =', "\N{GREEK SMALL LETTER THETA} ="),
        ('= "\u00e9"', '= "e\u0301"'),
        ('"\u00e9" =', "e\u0301 ="),
        ("nets/net", "nets\\net"),
        ("nets/net", ".\\nets\\\\net"),
        ("nets/net", "nets\\\\net"),
        ("nets/net", "nets/n\\u0065t"),
        ('"nets/net.onnx"', "'nets\\net.onnx'"),
    ],
)
def test_a_file_as_people_type_it_means_the_same(folder, old, new):
    assert old in TYPED
    clean, typed = load(folder, TYPED), load(folder, TYPED.replace(old, new))
    assert typed.system.fingerprints() == clean.system.fingerprints()
    assert typed.name == clean.name.replace(old, new)
    assert network_files(folder / "problem.toml") == [folder / "nets/net.onnx"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"-0.5*y1 - 0.001"', "\u201cy1\u201d", "line 10.*typographic quotes"),
        ('"-0.5*y1 - 0.001"', "2*y1", "line 10.*needs quotes"),
        ("[-1", "[\N{EN DASH}1", "line 5.*It has a dash"),
        ("y1 - ", "y1 \N{EN DASH} ", "column 9: .*It is a dash"),
        ("period = 0.5", "period = 0,5", "line 3.*decimals with a point"),
        ("0.001", "0,001", "Decimals take a point"),
        ("y1 ", "y1\N{SUPERSCRIPT TWO} ", r"Write a power with \^"),
        ("y1 ", "\N{GREEK SMALL LETTER PI} ", "Write pi"),
        ("nets/net", "C:\\Users\\net", "is on a Windows drive"),
        ("nets/net", "n" * 5000, "does not exist"),
        (' <= 2"\n', " <", r"line 13\). Is the file cut off"),
        ('"\u00e9" = 0', '"\u00e9" = 0\n"e\u0301" = 1', "are the same"),
        ('"\u00e9" = "\u00e9"\n', "", r"\[dynamics\]: the key '\u00e9' is missing"),
        ("[dynamics]", '[definitions]\na = "b"\nb = "c + 1"\nc = "a"\n[dynamics]', "circular: a uses b uses c uses a"),
        ("[dynamics]", '[definitions]\na = "a"\n[dynamics]', "circular: a uses a"),
        ("[dynamics]", '[definitions]\na = "b"\nb = "1"\n[dynamics]', "a: it uses 'b', which is defined below"),
    ],
    ids=lambda text: text[:20],
)
def test_what_is_unclear_is_explained(folder, old, new, message):
    with pytest.raises(rigor.InputError, match=rf"problem\.toml: .*{message}"):
        load(folder, TYPED.replace(old, new))


def test_a_definition_may_share_its_name_with_a_function_or_an_exponent():
    problem = rigor.Problem(
        horizon=1, states={"x": 1}, definitions={"exp": "exp(1e0)", "e0": "exp"}, dynamics={"x": "e0"}
    )
    assert problem.system.equations[0].operation == "exp"


def test_a_network_file_may_stand_in_a_problem():
    path = ROOT / "examples/robot-arm.onnx"
    given = (path, str(path), {"file": path}, rigor.load_network(path))
    assert len({repr(rigor.Problem(inputs={"a": 0, "b": 1}, network=x).system.fingerprints()) for x in given}) == 1


def test_the_activations_of_a_file_may_be_sympy_expressions(tmp_path):
    np.savez(path := tmp_path / "a\N{MINUS SIGN}b.npz", W1=np.eye(1))
    problem = rigor.Problem(inputs={"a": 0}, network={"file": str(path), "activations": [sympy.Symbol("z") ** 2]})
    assert 9 in problem.network([3])[0]
