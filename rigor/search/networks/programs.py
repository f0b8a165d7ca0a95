"""One clause on one box as a linear program, in floats, over the inputs and the neurons that are not linear there."""

from typing import NamedTuple

import numpy as np

from ...kernel.networks.relaxation import SLOPE_BITS
from ...kernel.networks.substitution import WEIGHT_BITS, Bounds
from ...kernel.numbers.exact import Integers
from ...kernel.rules.linear.cells import LinearCells
from ...kernel.rules.linear.clauses import MAX_MULTIPLIER
from ..simulation.approx import Floats, approx_activation, approx_scaled, approx_weights
from .simplex import Tableau

_NEGLIGIBLE_GAP = 1 << 9  # between a neuron's lines, where the largest scaled value of its layer is 2^24
_UNBOUNDED, _LEAST_SURPLUS = 1e6, 2e-5


class Loose(NamedTuple):
    """For each layer, the neurons whose two lines are apart: ramps on their kinks, and other activations."""

    kinks: list[Integers]
    bands: list[Integers]

    @staticmethod
    def on(bounds: Bounds, box: int) -> "Loose":
        found = Loose([], [])
        for stage, level in zip(bounds.stages, bounds.levels[1:], strict=True):
            activation, count = stage.layer.activation, stage.layer.activated
            slopes, offsets = level.slopes[box, :count], level.offsets[box, :count]
            is_apart, is_ramp = offsets[:, 1] - offsets[:, 0] > _NEGLIGIBLE_GAP, activation.ramp_slope is not None
            found.kinks.append(np.flatnonzero(is_apart & is_ramp & (slopes[:, 0] != slopes[:, 1])))
            found.bands.append(np.flatnonzero(is_apart & (not is_ramp and not activation.is_linear)))
        return found

    def counts(self) -> tuple[int, int]:
        return sum(map(len, self.kinks)), sum(map(len, self.bands))


def _scales(slacks: Floats) -> Floats:
    """Factors that give each slack a range of about 1, except for the two ends of a narrow band.

    Their mean is constant. As a bound it would hide what the others gain, until the band is out of reach.
    """
    scales = 1 / (abs(slacks).sum(axis=1) + 1e-300)
    lengths = np.linalg.norm(slacks[:, :-1] * scales[:, None], axis=1) + 1e-300
    units = slacks * (scales / lengths)[:, None]
    is_band = units[:, :-1] @ units[:, :-1].T < -1 + 1e-9
    widths = np.where(is_band, -np.add.outer(units[:, -1], units[:, -1]), np.inf).min(axis=1) * lengths
    return scales / widths.clip(1e-3, 1) / (1 / widths.clip(1e-3, 1)).min()


class Program:
    """The least, over the box, of the greatest of a clause's slacks. Each slack is scaled to a range of about 1.

    A sum z in [l, u] on its kink is u * on + l * off, with on + off + rest = 1 and all three in [0, 1]. The neuron
    is exact if `on` or `off` is 0. The variables are numbered as: inputs, bands, each `on`, each `off`, each `rest`,
    and for each slack its distance below the greatest.
    """

    def __init__(self, cells: LinearCells, box: int, clause: int, loose: Loose) -> None:
        clauses, bounds, unit = cells.clauses, cells.bounds, cells.unit
        self._bounds, self._box, self._all = bounds, box, clauses.clauses[clause].comparisons
        self._places = np.flatnonzero(~np.isin(self._all, clauses.single))  # the region stands for the others
        members, first, size = self._all[self._places], bounds.levels[0], -clauses.denominator.bit_length()
        self._moving = np.flatnonzero(first.high[box] > first.low[box] + 2)
        self._ends = approx_scaled(np.stack([first.low[box], first.high[box]]), -unit)
        self.count, bands = loose.counts()
        self.on = len(self._moving) + bands  # the number of the first such variable
        self.off, self.rest, self._distances = (self.on + k * self.count for k in (1, 2, 3))
        starts = clauses.starts[: len(clauses.network.layers)]
        self.neurons = np.concatenate([s + kinks for s, kinks in zip(starts, loose.kinks[-len(starts) :], strict=True)])

        self.neurons_in_all = int(clauses.starts[-1])

        parts = clauses.on_sides[members], clauses.on_outputs[members], clauses.constants[members]
        self._slacks = [approx_scaled(part, size) for part in parts]
        on_sides = np.ldexp(self._slacks[0], bounds.scales)
        at_centre = parts[0] @ first.centre[box] + parts[1] @ bounds.levels[-1].centre[box] + (parts[2] << unit)
        at_centre = approx_scaled(at_centre, size - unit)
        self._radii = approx_scaled(first.high[box] - first.centre[box], -bounds.scales - unit)
        lowest, losses, held = self._backward(loose, on_sides)
        leader = int((at_centre + lowest).argmax())
        inputs, outputs, shares = self._forward(loose, [kinds[leader] for kinds in held])
        slacks = on_sides @ inputs + self._slacks[1] @ outputs
        slacks[:, -1] += at_centre
        scales = _scales(slacks)
        self._slacks = [(part.T * scales).T for part in self._slacks]
        self._weights = scales * (clauses.denominator / (1 << -size))  # of the clause's own slacks
        self.enough = _LEAST_SURPLUS + 2 * float((losses * scales).max())
        kinds = np.concatenate([kinds[leader] for kinds in held])
        self.root = self._tableau(slacks * scales[:, None], leader, shares, kinds)

    def _backward(self, loose: Loose, on_sides: Floats) -> tuple[Floats, Floats, list[Integers]]:
        """Back-substitution for each slack: its bound, what it loses to gaps that the program leaves out, as to
        rounding, and which of `on`, `off` and `rest` is 0 on the line that it takes at each kink.
        """
        bounds, box, factors, held = self._bounds, self._box, self._slacks[1], []
        lowest, losses = np.zeros((2, len(factors)))
        for stage, level, kinks, bands in list(zip(bounds.stages, bounds.levels[1:], *loose, strict=True))[::-1]:
            below, above = np.ldexp(level.offsets[box].T, level.exponent[box] - bounds.unit)
            (lower, upper), gaps = level.slopes[box].T * 2.0**-SLOPE_BITS, above - below
            gaps[kinks] = gaps[bands] = 0
            losses += abs(factors) @ gaps
            lowest += (factors * np.where(factors < 0, above, below)).sum(axis=1)
            held.append(np.where(factors[:, kinks] < 0, 2, lower[kinks] == 1))
            factors = factors * np.where(factors < 0, upper, lower) @ stage.coarse * 2.0**-WEIGHT_BITS
        return lowest - abs(factors + on_sides) @ self._radii, losses, held[::-1]

    def _forward(self, loose: Loose, held: list[Integers]) -> tuple[Floats, Floats, Floats]:
        """The scaled deviations of the inputs and outputs, and `on`, `off` and `rest`, from the nonbasic variables.

        Of each kink, that is the variable which is `held`. The last two columns are a distance and the constant.
        """
        bounds, box, unit, radii = self._bounds, self._box, self._bounds.unit, self._radii[self._moving]
        inputs = values = np.zeros((len(bounds.scales), self.off + 2))
        inputs[self._moving, np.arange(len(radii))], inputs[self._moving, -1] = 2 * radii, -radii
        band, column, shares, ranges = len(radii), self.on, [], []
        for stage, level, kinks, bands, kinds in zip(bounds.stages, bounds.levels[1:], *loose, held, strict=True):
            y = stage.coarse @ values * 2.0**-WEIGHT_BITS
            below, above = np.ldexp(level.offsets[box].T, level.exponent[box] - unit)
            values = y * (level.slopes[box, :, 1:] * 2.0**-SLOPE_BITS)
            values[:, -1] += (below + above) / 2
            if len(bands):
                values[bands, band + np.arange(len(bands))] = (above - below)[bands]
                values[bands, -1] -= (above - below)[bands] / 2
            if len(kinks):
                exact = np.vstack([level.sums[box, kinks].T, level.centre[box, kinks]])
                middle, _, least, most, centre = approx_scaled(exact, -stage.scales[kinks] - unit)[..., None]
                z, own, flat = y[kinks], np.eye(len(kinks), y.shape[1], column), float(stage.layer.activation.alpha)
                z[:, -1:] += middle
                one = np.eye(1, y.shape[1], y.shape[1] - 1)
                on = np.choose(
                    kinds[:, None], [own, (z - least * own) / most, (z - least * (one - own)) / (most - least)]
                )
                off = (z - most * on) / least
                values[kinks] = most * on + flat * least * off - centre * one
                shares.append([on, off, one - on - off])
                ranges.append([*np.ldexp([least[:, 0], most[:, 0]], stage.scales[kinks]), np.full(len(kinks), flat)])
            band, column = band + len(bands), column + len(kinks)
        self._least, self._most, self._flat = np.hstack(ranges)
        return inputs, values, np.concatenate(shares, axis=1).reshape(3 * self.count, -1)

    def _tableau(self, slacks: Floats, leader: int, shares: Floats, held: Integers) -> Tableau:
        """It starts from what back-substitution gives for the slack `leader`."""
        greatest, variables = slacks[leader].copy(), np.arange(self._distances + len(slacks))
        greatest[-2] = 1
        nonbasic = np.r_[: self.on, self.on + held * self.count + np.arange(self.count), self._distances + leader]
        basic = np.delete(variables, nonbasic)
        entries = np.vstack([greatest, np.vstack([shares, greatest - slacks])[basic - self.on]])
        entries[0, :-2] += 1e-9 * (2 + np.sin(np.arange(self.off)))  # costs of 0 could make the pivots go in circles
        widths = np.where(variables < self._distances, 1, _UNBOUNDED)
        return Tableau(np.roll(entries, 1, axis=1).T, nonbasic, basic, widths, self.enough)

    def points(self, values: Floats) -> tuple[Floats, Floats]:
        """The sides at each solution, as columns, and the true value of the greatest slack there."""
        low, high = self._ends
        points = np.tile(low[:, None], len(values))
        points[self._moving] += (high - low)[self._moving, None] * values[:, : len(self._moving)].clip(0, 1).T
        outputs = points
        for stage in self._bounds.stages:
            weights = approx_weights(stage.layer)
            outputs = approx_activation(stage.layer, weights[:, :-1] @ outputs + weights[:, -1:])
        return points, (self._slacks[0] @ points + self._slacks[1] @ outputs + self._slacks[2][:, None]).max(axis=0)

    def leaves(self, costs: Floats, bounds: Floats) -> list[list[int]] | None:
        """From the reduced costs of branches: their multipliers, with as few digits as their `bounds` allow."""
        weights = np.maximum(costs[:, self._distances : len(self.root.widths)], 0) * self._weights
        # If its output has the factor a, a neuron adds (a - multiplier) z above 0, and (flat a - multiplier) z below.
        on, off, rest = np.split(costs[:, self.on : self._distances], 3, axis=1)
        multipliers = (self._flat * (on - rest) / self._most - (off - rest) / self._least) / (1 - self._flat)
        sensitivity = 4 * (self._most - self._least).sum() + 4 * (1 / self._weights).sum()
        exact = np.zeros((len(costs), len(self._all) + self.count))
        exact[:, self._places], exact[:, len(self._all) :] = weights, multipliers
        scales = np.minimum(sensitivity / (bounds - self.enough / 2), MAX_MULTIPLIER / 2 / abs(exact).max(axis=1))
        whole = np.rint(exact * scales[:, None])
        if not np.isfinite(whole).all() or not whole[:, : len(self._all)].any(axis=1).all():
            return None
        numbers: list[list[int]] = whole.astype(np.int64).tolist()
        return numbers
