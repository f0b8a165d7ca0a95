"""From a certificate to the text of a Coq file."""

import re
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from . import fields
from .errors import NotCovered, Rejected, Unreadable
from .hints import write_hints
from .network import Neuron
from .problem import Problem, Ranges, Requirement, read_problem
from .terms import ATOM, Term, argument, listed, rational

VERSIONS = (1, 2)

FILE = """\
(* {title} *)
From Rigor Require Import Checker.
Import Syntax.

(* The neurons of each layer: activation, bias, weights. *)
{layers}

(* The problem, to compare with its file. Spec.v says what each part means. *)
{problem}

Definition the_requirements : list requirement := {requirements}.

(* Hints, which need not be right. *)
{hints}
Definition result := check the_loop the_requirements the_hints.
Eval vm_compute in summary result.

Theorem the_claim : safe the_loop the_requirements.
Proof. apply (accepted _ _ the_hints result); [reflexivity | vm_compute; reflexivity]. Qed.
"""


def _rows(items: Iterable[str]) -> str:
    rows = list(items)
    return listed(rows) if len(rows) < 2 else "[\n    " + ";\n    ".join(rows) + "]"


def _ranges(ranges: Ranges) -> str:
    return _rows(f'Range "{x}" {low.within(ATOM)} {high.within(ATOM)}' for x, (low, high) in ranges.items())


def _equations(equations: dict[str, Term]) -> str:
    return _rows(f'Equation "{x}" {term.within(ATOM)}' for x, term in equations.items())


def _samples(problem: Problem) -> str:
    if problem.period is None:
        return listed(map(rational, problem.samples))
    return f"every {argument(problem.period)} {argument(problem.horizon)}"


def _neuron(neuron: Neuron) -> str:
    return f"Neuron {neuron.activation.within(ATOM)} {argument(neuron.bias)} {listed(map(rational, neuron.weights))}"


def write_layers(problem: Problem) -> str:
    return "\n".join(
        f"Definition layer_{index} : layer := {listed(map(_neuron, layer))}."
        for index, layer in enumerate(problem.layers)
    )


def write_loop(problem: Problem) -> str:
    parts = {
        "horizon": rational(problem.horizon),
        "samples": _samples(problem),
        "parameters": _ranges(problem.parameters),
        "states": _ranges(problem.states),
        "inputs": _ranges(problem.inputs),
        "network_inputs": listed(f"({term.text} : expr)" for term in problem.network_inputs),
        "layers": listed(f"layer_{index}" for index in range(len(problem.layers))),
        "outputs": listed(f'"{name}"' for name in problem.outputs),
        "sampled": _equations(problem.sampled),
        "dynamics": _equations(problem.dynamics),
        "update": _equations(problem.update),
    }
    lines = [f"Definition {name} : expr := {term.text}." for name, term in problem.abbreviations.items()]
    record = ";\n".join(f"  {key} := {text}" for key, text in parts.items())
    return "\n".join([*lines, f"Definition the_loop : loop := {{|\n{record} |}}."])


def write_requirement(requirement: Requirement, margin: Fraction, problem: Problem) -> str:
    starts = [start for start, _ in requirement.windows]
    if len(starts) == 1:
        times = "during " + " ".join(map(argument, requirement.windows[0]))
    else:
        times = "instants " + ("(samples the_loop)" if starts == problem.samples else listed(map(rational, starts)))
    return (
        f"{{| kind := {requirement.kind.title()}; condition := {requirement.condition.text};\n"
        f"       times := {times}; margin := {rational(margin)} |}}"
    )


def write_theorem(document: Any, *, with_margins: bool = True) -> str:
    """The certificate's claim as a theorem, with a proof that succeeds if the checker accepts it."""
    if not isinstance(document, dict) or document.get("format") != "rigor-certificate":
        raise Unreadable("this is not a rigor certificate")
    if type(version := document.get("version")) is not int or version not in VERSIONS:
        raise NotCovered(f"version {version!r} of the format")
    verdict = fields.mapping(document.get("claim"), "the claim").get("verdict")
    if verdict != "safe":
        raise NotCovered(f"the verdict {verdict!r}")
    fields.table(document, "the certificate", ["format", "version", "problem", "claim", "proof"])
    claim = fields.table(document["claim"], "the claim", ["verdict", "margins"])
    problem = read_problem(document["problem"])
    if not problem.requirements:
        raise Rejected("the problem has no requirement")
    margins = [
        fields.exact(x, "a margin") for x in fields.array(claim["margins"], "margins", len(problem.requirements))
    ]
    return FILE.format(
        # Nothing in the title can then end the comment.
        title=re.sub(r"[^A-Za-z0-9 ,.:+-]", "?", problem.title) or "A claim of rigor",
        layers=write_layers(problem),
        problem=write_loop(problem),
        requirements=_rows(
            write_requirement(requirement, margin if with_margins else Fraction(0), problem)
            for requirement, margin in zip(problem.requirements, margins, strict=True)
        ),
        hints=write_hints(document["proof"], problem),
    )
