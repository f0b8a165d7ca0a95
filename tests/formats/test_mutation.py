"""Valid inputs, damaged at random, give a result or our own error: never another exception, nor a hang."""

import contextlib
import io
import json
import re

import numpy as np
import onnx
import pytest
import scipy.io
from formats.networks.test_formats import B1, B2, W1, W2, cells, network_object
from formats.networks.test_text_formats import NNET, POLAR, SHERLOCK
from hypothesis import given
from hypothesis import strategies as st
from kernel.problem.test_problems import TEXT
from oracle import ROOT, examples

import rigor
from rigor.kernel.language.expression import variable
from rigor.kernel.language.parser import Parser

FIXTURES = ROOT / "tests/fixtures"
NUMBERS = ["0", "-1", "2", "1e400", "1e-400", "1e99999999999", "9" * 30, "9" * 5000, "nan", "-inf", ".5", "1/0", "0x1"]
WORDS = [*NUMBERS, *"()[]{},.=^*/<>\"'#\\\n\t\0 ", "", "not", "and", "pi", "sqrt", "exp(", "true", "[]", "{}", "t", "x"]
WORDS += ["(" * 2000, "[" * 2000, "^9" * 50, "1979-05-27", "\N{MINUS SIGN}", "\N{ARABIC-INDIC DIGIT ONE}", "\u00b2"]


def edits(draw, parts, replacements):
    """Replace, insert, delete, repeat or cut off, in a few places."""
    parts = list(parts)
    for _ in range(draw(st.integers(1, 3))):
        at, other = (draw(st.randoms(use_true_random=False)).randrange(len(parts) + 1) for _ in range(2))
        match draw(st.sampled_from(["replace"] * 5 + ["insert", "delete", "repeat", "cut"])):
            case "replace":
                parts[at : at + 1] = [draw(replacements)]
            case "insert":
                parts.insert(at, draw(replacements))
            case "delete":
                del parts[at : at + 1]
            case "repeat":
                parts[at:at] = parts[other : other + 5]
            case "cut":
                del parts[at:]
    return parts


@st.composite
def mutated_text(draw, *texts):
    tokens = re.findall(r"[\w.]+|\s+|.", draw(st.sampled_from(texts)))
    return "".join(edits(draw, tokens, st.sampled_from(WORDS) | st.sampled_from(tokens)))


@st.composite
def mutated_bytes(draw, content):
    return bytes(edits(draw, content, st.integers(0, 20) | st.integers(0, 255)))


@contextlib.contextmanager
def result_or_input_error():
    try:
        yield
    except rigor.InputError as error:
        assert 10 < len(str(error)) < 20_000


def use(network):
    with contextlib.suppress(rigor.EnclosureError):
        assert len(network([0.5] * network.inputs)) == network.outputs


@examples(5)
@given(
    mutated_text(
        "-x^2*sin(2*pi/3) + max(1e-3, .5, 2**-x)/sqrt(exp(2))", "not (0 <= abs(x) < 3^4 or x > log(2)) and x >= 1"
    )
)
def test_expressions(text):
    for read in (Parser().expression, Parser().condition):
        with result_or_input_error():
            read(text, {"x": variable("x")}, "here")


@examples(5)
@given(mutated_text(TEXT, *(path.read_text() for path in sorted((ROOT / "tests/traps").glob("*.toml")))))
def test_problem_files(tmp_path, text):
    (tmp_path / "problem.toml").write_text(text, encoding="utf-8")
    with result_or_input_error():
        assert rigor.load_problem(tmp_path / "problem.toml").system.document()


@examples(5)
@given(mutated_text(NNET, POLAR, SHERLOCK), st.sampled_from([None, ["relu", "linear"]]))
def test_text_networks(tmp_path, text, activations):
    (tmp_path / "network").write_text(text, encoding="utf-8")
    with result_or_input_error():
        use(rigor.load_network(tmp_path / "network", activations=activations))


def saved(save, *arguments, **options):
    save(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


BINARY = {
    "branches.onnx": (FIXTURES / "torch/branches-script17.onnx").read_bytes(),
    "cells.mat": saved(scipy.io.savemat, {"W": cells(W1, W2), "b": cells(B1, B2), "act": cells("tanh", "linear")}),
    "object.mat": saved(scipy.io.savemat, {"net": network_object()}),
    "arrays.npz": saved(np.savez, W1=W1, b1=B1, activations=["relu"]),
}


@pytest.mark.parametrize("name", BINARY)
@given(data=st.data())
def test_binary_networks(tmp_path, name, data):
    (tmp_path / name).write_bytes(data.draw(mutated_bytes(BINARY[name])))
    with result_or_input_error():
        use(rigor.load_network(tmp_path / name))


@examples(2)
@given(st.sampled_from(sorted(FIXTURES.glob("*/*.onnx"))), st.randoms(use_true_random=False))
def test_onnx_graphs(tmp_path, path, random):
    model = onnx.load(path)
    nodes = model.graph.node
    names = ["", *(name for node in nodes for name in (*node.input, *node.output))]
    for node in random.choices(nodes, k=random.randint(1, 2)):
        match random.randrange(4):
            case 0:
                node.op_type = random.choice(nodes).op_type
            case 1:
                node.input[random.randint(0, len(node.input)) :] = random.choices(names, k=random.randint(0, 2))
            case 2:
                node.attribute.extend(random.choice(nodes).attribute[:1])
            case 3:
                value = random.choice([-1, 0, 2, 2**62, 1e30, float("nan"), "text", [0, 0], [2**40], [0.5]])
                for attribute in node.attribute[:1]:
                    attribute.CopyFrom(onnx.helper.make_attribute(attribute.name, value))
    (tmp_path / "net.onnx").write_bytes(model.SerializeToString())
    with result_or_input_error():
        use(rigor.load_network(tmp_path / "net.onnx"))


STORED = [text for path in sorted(ROOT.glob("proofs/certificates/*.json")) if len(text := path.read_text()) < 4000]


def check(path):
    with result_or_input_error():
        assert rigor.check(path, jobs=1, timeout=0.5).reason


@examples(2)
@given(mutated_text(*STORED))
def test_certificates_as_text(tmp_path, text):
    (tmp_path / "proof.json").write_text(text, encoding="utf-8")
    check(tmp_path / "proof.json")


def slots(value):
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield value, key
        yield from slots(value[key])


@examples(2)
@given(st.sampled_from(STORED), st.randoms(use_true_random=False))
def test_certificates_as_values(tmp_path, text, random):
    document = json.loads(text)
    holder, key = random.choice(list(slots(document[random.choice(["problem", "claim", "proof", "proof"])])))
    others = [table[name] for table, name in slots(json.loads(text))]
    odd = [None, True, -1, 0, 10**30, 0.5, float("nan"), [], {}, [[]], "\ud800", *NUMBERS]
    holder[key] = random.choice(random.choice([odd, others]))
    (tmp_path / "proof.json").write_text(json.dumps(document))
    check(tmp_path / "proof.json")
