"""The choice between listing all of a layer's weights, and listing those that are not zero with their columns."""

from dataclasses import replace

import numpy as np

from .stages import Array, Stage

_LEAST_SIZE, _LEAST_GAIN = 2000, 4  # a smaller layer is easier to read in full, and no slower


def is_worth_it(rows: int, terms: int, inputs: int) -> bool:
    return rows * inputs >= _LEAST_SIZE and max(terms, 1) * _LEAST_GAIN <= inputs


def stored_width(rows: Array, outputs: int, inputs: int) -> int:
    """How many weights each row will list, where `rows` has the row of each that is not zero."""
    terms = int(np.bincount(rows, minlength=1).max())
    return max(terms, 1) if is_worth_it(outputs, terms, inputs) else inputs


def matrix_of(rows: Array, columns: Array, values: Array, outputs: int, inputs: int) -> Stage:
    """A stage with these weights, in the shorter form. Weights in one place add up."""
    places, slots = np.unique(rows * inputs + columns, return_inverse=True)
    totals = np.zeros(len(places), values.dtype)
    if len(places) < len(values):
        np.add.at(totals, slots, values)
    else:  # they may be text
        totals[slots] = values
    rows, columns = np.divmod(places, inputs)
    if (width := stored_width(rows, outputs, inputs)) == inputs:
        weights = np.zeros((outputs, inputs), values.dtype)
        weights[rows, columns] = totals
        return Stage(weights)
    # Short rows are filled up with zeros, in the first columns that they do not use.
    free = np.ones((outputs, width), dtype=bool)
    free[rows[columns < width], columns[columns < width]] = False
    missing = width - np.bincount(rows, minlength=outputs)
    filled_rows, filled_columns = np.nonzero(free & (free.cumsum(axis=1) <= missing[:, None]))
    places = np.concatenate([places, filled_rows * inputs + filled_columns])
    order, totals = np.argsort(places), np.concatenate([totals, np.zeros(len(filled_rows), values.dtype)])
    return Stage(
        totals[order].reshape(outputs, width), columns=places[order].reshape(outputs, width) % inputs, inputs=inputs
    )


def with_rows(stage: Stage, order: Array) -> Stage:
    bias, columns = (None if part is None else part[order] for part in (stage.bias, stage.columns))
    return replace(stage, weights=stage.weights[order], bias=bias, columns=columns)
