"""What people try first is refused with the right spelling, and that spelling is read."""

import re

import pytest

import rigor

LOOP = {"period": 0.1, "horizon": 1, "states": {"x": [0.9, 1.1], "v": 0}, "dynamics": {"x": "v", "v": "-x"}}
RANGED = {"parameters": {"p": [0.1, 0.2]}}
LAYERS = [{"weights": [[1, 1]]}]


def rate(text):
    return {"dynamics": {"x": "v", "v": text}}


@pytest.mark.parametrize(
    ("tried", "advice", "mended"),
    [
        ("2*(x > 0)", "Write 1 if CONDITION else 0.", "2*(1 if x > 0 else 0)"),
        ("where(x > 0, 1, 2)", "Write A if CONDITION else B.", "1 if x > 0 else 2"),
        ("np.where(x > 0, 1, 2)", "Write A if CONDITION else B.", "1 if x > 0 else 2"),
        ("x > 0 ? 1 : 2", "Write A if CONDITION else B.", "1 if x > 0 else 2"),
        ("if x > 0 then 1 else 2", "Write A if CONDITION else B.", "1 if x > 0 else 2"),
        ("1 if x > 0 elif v > 0 else 3", "B if OTHER else C.", "1 if x > 0 else 2 if v > 0 else 3"),
        ("step(x)", "Write 1 if x >= 0 else 0.", "1 if x >= 0 else 0"),
        ("Heaviside(x)", "Write 1 if x >= 0 else 0.", "1 if x >= 0 else 0"),
        ("1 if x = 0 else 2", "Compare with ==.", "1 if x == 0 else 2"),
        ("1 if x ~= 0 else 2", "Write !=.", "1 if x != 0 else 2"),
        ("1 if x > 0 && v > 0 else 2", "Write 'and'.", "1 if x > 0 and v > 0 else 2"),
        ("1 if !(x > 0) else 2", "Write 'not'.", "1 if not (x > 0) else 2"),
        ("x // 2", "Write floor(a/b).", "floor(x/2)"),
        ("np.arctan2(x, v)", "Write atan2(...), with no module before it.", "atan2(x, v)"),
        ("ln(x)", "Write log(x).", "log(x)"),
        ("-x(t)", "Write a state without (t), and in sympy as a Symbol.", "-x"),
        ("steep*x", "Known here: x, v, t, pi.", "x"),
    ],
)
def test_a_foreign_expression(tried, advice, mended):
    with pytest.raises(rigor.InputError, match=rf"^\[dynamics\] v: in .*, column \d+: .*{re.escape(advice)}$"):
        rigor.Problem(**LOOP | rate(tried))
    rigor.Problem(**LOOP | rate(mended))


@pytest.mark.parametrize(
    ("tried", "advice", "mended"),
    [
        ({"initial": "x > 1"}, 'assume = "CONDITION"', {"assume": "x > 1"}),
        ({"states": {"x": 1, "v": 0, "initial": "x > 0"}}, 'assume = "CONDITION"', {"assume": "x > 1"}),
        ({"assume": ["x > 1", "x < 2"]}, "join its parts with 'and'", {"assume": "x > 1 and x < 2"}),
        ({"states": {"x": {"low": 0, "high": 1}, "v": 0}}, "[low, high]", {"states": {"x": [0, 1], "v": 0}}),
        (
            {"network": [{"layers": LAYERS}] * 2},
            "[networks.NAME]",
            {"networks": {"f": {"layers": LAYERS}}, "sampled": {"u": "f(x, v)"}},
        ),
        (
            {"jump": [{"guard": "x <= 0", "reset": {"v": "0"}}]},
            'when = "CONDITION" and set =',
            {"jump": [{"when": "x <= 0", "set": {"v": "0"}}]},
        ),
        ({"require": [{"never": "x > 2"}]}, 'always = "not (CONDITION)"', {"require": [{"always": "not (x > 2)"}]}),
        ({"require": [{"always": "x > 2 -> v < 0"}]}, "not A or B", {"require": [{"always": "not x > 2 or v < 0"}]}),
        ({"horizon": "forever"}, "write inf", {"horizon": "inf"}),
        (
            rate("x(t - 0.1)"),
            'late = "u" in [update]',
            {"states": {"x": 1, "v": 0, "late": 0}, "update": {"late": "x"}},
        ),
        ({"period": [0.09, 0.11]}, "recipes.md#jitter", {}),
        (RANGED | {"period": "p"}, "Give it one value here", {"parameters": {"p": 0.1}, "period": "p"}),
        (
            RANGED | {"inputs": {"w": ["-p", "p"]}},
            "scale it by the parameter",
            RANGED | {"inputs": {"w": [-1, 1]}} | rate("p*w"),
        ),
        ({"parameters": {"p": [1, 2], "q": "2*p"}}, "[definitions]", RANGED | {"definitions": {"q": "2*p"}}),
        (
            RANGED | {"require": [{"always": "x < 2", "during": ["p", 1]}]},
            "'t < p or ...'",
            RANGED | {"require": [{"always": "t < p or x < 2"}]},
        ),
    ],
)
def test_a_foreign_table(tried, advice, mended):
    with pytest.raises(rigor.InputError, match=re.escape(advice)):
        rigor.Problem(**LOOP | tried)
    rigor.Problem(**LOOP | mended)


def test_several_networks_in_double_brackets(tmp_path):
    (tmp_path / "p.toml").write_text('[[network]]\nfile = "a.onnx"\n[[network]]\nfile = "b.onnx"\n')
    with pytest.raises(rigor.InputError, match=r"\[networks\.NAME\]"):
        rigor.load_problem(tmp_path / "p.toml")


def test_a_bound_on_a_foreign_expression():
    with pytest.raises(rigor.InputError, match=r"Write log\(x\)"):
        rigor.crosscheck(rigor.Problem(**LOOP), {"bounds": {"ln(x)": [-1, 1]}})
