"""The .nnet, POLAR and Sherlock readers."""

from fractions import Fraction

import numpy as np
import pytest
from evaluation import outputs_at

import rigor

NNET = """// Two inputs, and one hidden layer
2,2,1,3,
2,3,1,
0,
-1.0,0.0,
1.0,10.0,
0.5,4.0,-2.0,
2.0,8.0,3.0,
1.5,-2e-1,
-1,0.25,
.5,3E+0,
0.1,
0.2,
-0.3,
1,-2,3,
0.7,
"""
POLAR = "2\n1\n1\n3\nReLU\ntanh\n1.5\n-2e-1\n0.1\n-1\n0.25\n0.2\n.5\n3E+0\n-0.3\n1\n-2\n3\n0.7\n0.5\n22\n"
SHERLOCK = POLAR.replace("ReLU\ntanh\n", "")
POINTS = np.random.default_rng(0).normal(size=(30, 2)) * [1, 8]


def core(x):
    return np.maximum(x @ [[1.5, -1, 0.5], [-0.2, 0.25, 3]] + [0.1, 0.2, -0.3], 0) @ [[1], [-2], [3]] + 0.7


def load(folder, content, **options):
    (folder / "controller").write_bytes(content if isinstance(content, bytes) else content.encode())
    return rigor.load_network(folder / "controller", **options)


@pytest.mark.parametrize(
    ("text", "activations", "expected"),
    [
        (NNET, None, core((POINTS.clip([-1, 0], [1, 10]) - [0.5, 4]) / [2, 8]) * 3 - 2),
        (NNET, ["relu", "linear"], core((POINTS.clip([-1, 0], [1, 10]) - [0.5, 4]) / [2, 8]) * 3 - 2),
        (
            NNET.replace("-1.0,0.0,\n1.0,10.0", "-inf,0,\n1,inf"),
            None,
            core((POINTS.clip([-np.inf, 0], [1, np.inf]) - [0.5, 4]) / [2, 8]) * 3 - 2,
        ),
        (NNET.replace("-1.0,0.0,\n1.0,10.0,\n0.5,4.0,-2.0,\n2.0,8.0,3.0,", "0\n0\n0\n0"), None, core(POINTS)),
        ("2 \n2, 3, 1 \n" + "0\n" * 5 + NNET[NNET.index("1.5,") :].replace(",\n", " \n"), None, core(POINTS)),
        (POLAR, None, (np.tanh(core(POINTS)) - 0.5) * 22),
        (SHERLOCK, ["relu", "linear"], (core(POINTS) - 0.5) * 22),
        (SHERLOCK.removesuffix("0.5\n22\n"), ["relu", "relu"], np.maximum(core(POINTS), 0)),
    ],
    ids=["nnet", "activations", "unbounded", "placeholders", "overt", "polar", "sherlock", "no offset"],
)
def test_limits_offsets_and_scales_are_applied(tmp_path, text, activations, expected):
    np.testing.assert_allclose(outputs_at(load(tmp_path, text, activations=activations), POINTS), expected, atol=1e-12)


def test_a_number_is_the_nearest_binary64_and_a_range_divides_exactly(tmp_path):
    assert load(tmp_path, POLAR).layers[0].document()["bias"][0] == str(Fraction(0.1))
    layers = load(tmp_path, NNET.replace("2.0,8.0,3.0", "3,7,1")).layers
    assert [["1/3", "0"], ["0", "1/7"]] in [layer.document()["weights"] for layer in layers]


@pytest.mark.parametrize("text", [NNET, POLAR], ids=["nnet", "polar"])
@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace("\n", " \t\n\n").replace(",", ", "),
        lambda text: text.replace(",\n", "\n").rstrip(),
        lambda text: text.replace("\n-", "\n\N{MINUS SIGN}"),
    ],
)
def test_files_as_they_are_saved(tmp_path, text, saved):
    clean, other = ([x.document() for x in load(tmp_path, content).layers] for content in (text, saved(text)))
    assert other == clean


@pytest.mark.parametrize(
    ("text", "old", "new", "message"),
    [
        (NNET, "2,3,1,", "2,3,2,", "line 3: these are not the sizes"),
        (NNET, "\n0,\n", "\n1,\n", "line 4: the flag"),
        (NNET, "1.0,10.0", "1.0,-10.0", "line 6: the greatest value"),
        (NNET, "0.5,4.0,-2.0", "0.5,4.0", "line 7: expected 3"),
        (NNET, "2.0,8.0", "2.0,0.0", "line 8: a range is zero"),
        (NNET, "1.5,", "1,5,", "line 9: expected 2 .* more"),
        (NNET, "1.5,", "1.5,,", "line 9: ',' is not a finite number"),
        (NNET, "0.25", "nan", "line 10: 'nan' is not a finite number"),
        (NNET, "0.25", "1e999", "line 10: '1e999' is not a finite number"),
        (NNET, "0.25", "1_0", "line 10: '1_0' is not"),
        (NNET, "0.7,\n", "", "ends before a bias of layer 2"),
        (NNET, "0.7,\n", "0.7,\n1,\n", "line 17: .*goes on"),
        (POLAR, "tanh", "swish", "line 6: 'swish' is neither"),
        (POLAR, "\n3\nReLU", "\n2.5\nReLU", "line 4: .*whole number"),
        (POLAR, "0.25", "0,25", "line 11: '0,25' is not"),
        (POLAR, "0.5\n22\n", "", "ends before its offset and scale"),
        (POLAR, "22\n", "22\n1\n", "line 22: .*goes on"),
        (SHERLOCK, "22\n", "", "ends before its offset and scale"),
        (SHERLOCK, "", "", "names no activations. List all 2"),
    ],
    ids=lambda value: "" if len(value) > 50 else None,
)
def test_errors_name_the_line_and_the_cause(tmp_path, text, old, new, message):
    with pytest.raises(rigor.InputError, match=f"controller: .*{message}"):
        load(tmp_path, text.replace(old, new, 1))
