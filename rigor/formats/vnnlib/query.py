"""A VNN-LIB file as a box of inputs and a condition that must hold all over it."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple, NoReturn

from ...kernel.errors import InputError
from ...kernel.schema import excerpt, suggestion
from ..files import FileName
from . import logic, region
from .assertions import Assertions, Sum
from .declarations import Declarations, DeclaredNetwork, Tensor
from .sharing import shared_inputs
from .syntax import Form, Source

MAX_CONDITION_TERMS = 200_000

_IGNORED = ("set-logic", "set-info", "set-option", "check-sat", "get-model", "get-value", "exit")


class Query(NamedTuple):
    """The query is unsatisfiable just if `requirement` holds for all of `inputs`."""

    inputs: Mapping[str, tuple[Fraction, Fraction]]
    outputs: Sequence[str]
    arithmetic: str
    requirement: str
    tensors: Mapping[str, Tensor]  # none in version 1.0
    networks: Mapping[str, DeclaredNetwork]  # nor these
    aliases: Mapping[str, str]  # each declared input that is not among `inputs`, and the one that it equals
    rounded: Mapping[str, Sum]  # names in the requirement for sums of outputs, rounded to the nearest float


def _check_version(form: Form) -> None:
    written = form[1] if len(form) == 2 and isinstance(form[1], str) else ""
    if not re.fullmatch(r"<2\.[0-9]+>|2\.[0-9]+", written):
        raise InputError(f"the version {excerpt(written)} is not supported. Write <2.0>, or no version for 1.0.")


def _commands(source: Source) -> tuple[Declarations, list[Form]]:
    forms, declarations, assertions = source.forms(), Declarations(), []
    tensors = any(form.head in ("vnnlib-version", "declare-network") for form in forms)
    declaring = ["vnnlib-version", "declare-network"] if tensors else ["declare-const", "declare-fun"]
    ended = False
    for form in forms:
        try:
            if form.head in _IGNORED:
                ended |= form.head in ("check-sat", "exit")
            elif form.head not in ("assert", *declaring):
                hint = suggestion(form.head[:40], ["assert", *declaring])
                raise InputError(f"{excerpt(form.head)} is not supported in VNN-LIB {1 + tensors}.0.{hint}")
            elif ended:
                raise InputError(f"{form.head} comes after check-sat or exit. A file holds one query.")
            elif form.head == "assert":
                assertions.append(form)
            elif form.head == "vnnlib-version":
                _check_version(form)
            else:
                (declarations.add_network if tensors else declarations.add_constant)(form)
        except InputError as error:
            source.fail(str(error), form.offset)
    if not any(form.head.startswith("declare-") for form in forms):
        source.fail("it declares no variables, so it is not a VNN-LIB query.")
    try:
        declarations.close()
    except InputError as error:
        source.fail(str(error))
    return declarations, assertions


def _refuse_empty(source: Source, crossed: object = None) -> NoReturn:
    cause = (
        f"the lower bound of {crossed} is above its upper bound" if crossed else "the assertions contradict each other"
    )
    source.fail(f"{cause}, so the input region is empty. The query is unsat whatever the network does.")


def _asserted(
    source: Source, declarations: Declarations, forms: Sequence[Form]
) -> tuple[logic.Formula, dict[str, Sum]]:
    assertions = Assertions(source, declarations)
    return logic.join("and", [logic.factored(assertions.read(form)) for form in forms]), assertions.rounded


def read_query(path: FileName) -> Query:
    """Read VNN-LIB 1.0 or 2.0. Raises InputError with the file, the cause and, if there is one, the line."""
    source = Source(path)
    declarations, forms = _commands(source)
    asserted, rounded = _asserted(source, declarations, forms)
    if len(declarations.networks) > 1 and (aliases := shared_inputs(asserted, declarations)):
        declarations.aliases = aliases
        declarations.inputs = [name for name in declarations.inputs if name not in aliases]
        asserted, rounded = _asserted(source, declarations, forms)
    try:
        limits = region.limits(asserted, set(declarations.inputs))
    except region.EmptyRegionError as error:
        _refuse_empty(source, *error.args)
    for name in declarations.inputs:
        if missing := [word for sign, word in ((-1, "lower"), (1, "upper")) if (name, sign) not in limits]:
            source.fail(f"no {' or '.join(missing)} bound is found for the input {name}. Assert one.")
    remaining = region.within(asserted, limits)
    if remaining is logic.FALSE:
        _refuse_empty(source)
    if logic.terms(remaining) > MAX_CONDITION_TERMS:
        source.fail(f"beyond the bounds of the inputs, its assertions have more than {MAX_CONDITION_TERMS:,} terms.")
    return Query(
        inputs={name: (-limits[name, -1], limits[name, 1]) for name in declarations.inputs},
        outputs=declarations.outputs,
        arithmetic=declarations.arithmetic,
        requirement=logic.condition_text(logic.negated(remaining)),
        tensors=declarations.tensors,
        networks=declarations.networks,
        aliases=declarations.aliases,
        rounded=rounded,
    )
