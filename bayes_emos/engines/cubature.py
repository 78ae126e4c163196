"""Expectations under a normal distribution, at the cost of a few passes over the cases.

The mean of ``f(z)`` for a standard normal ``z`` is taken over points whose coordinates are ±1, and
over their opposites. That is exact for a cubic ``f`` if the coordinates are orthogonal.

The loss is a sum over cases, so not every case has to meet every point. The cases are dealt into
hands, and each hand is evaluated at its own few points. Every station still meets them all, so
the error of the sum is near that of the whole rule.
"""

from copy import copy
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag, hadamard

from bayes_emos.arrays import Floats, Integers, rows_by_label
from bayes_emos.data.shared_weather import DATE_BLOCK
from bayes_emos.design.coefficients import Coefficients
from bayes_emos.design.curvature import Curvature
from bayes_emos.design.design import Point
from bayes_emos.design.objective import Objective
from bayes_emos.engines.sums import part_count
from bayes_emos.kernels.program import ModelArrays

_LEAST_POINTS, _MOST_POINTS = 16, 128
_MOST_POINTS_A_CASE = 16
_LEAST_CASES_A_HAND = 64  # with fewer, calling the kernel costs more than its work
_EVALUATIONS = 2**14  # cases times points, beyond which a case meets fewer points
_PROBED_VALUES = 2**20  # coefficients times probes
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def _power_of_two(least: int, wanted: float, most: int) -> int:
    return int(np.clip(2 ** np.floor(np.log2(wanted)), least, most))


class Rule(NamedTuple):
    """The number of points, and of hands. More points or fewer hands make the rule more exact."""

    points: int
    hands: int


def rule_for(objective: Objective) -> Rule:
    """As exact a one as the number of cases lets us afford."""
    cases = objective.case_count
    each = _power_of_two(1, _EVALUATIONS / cases, _MOST_POINTS_A_CASE)
    hands = _power_of_two(1, cases / _LEAST_CASES_A_HAND, _MOST_POINTS)
    affordable = min(_MOST_POINTS / part_count(cases), max(each * hands, 2 * _LEAST_POINTS))
    least = max(_LEAST_POINTS, 2 * each)  # few cases make a skewed posterior, which needs more
    points = _power_of_two(least, min(2 * objective.coefficients.size, affordable), _MOST_POINTS)
    return Rule(points, min(points // each, hands))


def _signs(coefficients: Coefficients, count: int, choices: list[Integers]) -> Floats:
    """``count`` columns of ±1, from rows of a Hadamard matrix. They depend on no user's seed.

    The shared coefficients take their rows from the first of the ``choices``, and each sparse
    variable from one of the others. Rows that have to be repeated get random signs.
    """
    rng, sparse = np.random.default_rng(0), [v.size for v in coefficients if v.is_sparse]
    sizes = zip(choices, [coefficients.shared, *sparse], strict=True)
    # The row 0 is constant, and so is no use without the opposite points.
    rows = np.concatenate([np.resize(rng.permutation(own[own > 0]), n) for own, n in sizes])
    signs = rng.choice([-1.0, 1.0], (rows.size, 1))
    signs[coefficients.scales] = 0.0
    return np.where(np.bitwise_count(rows[:, None] & np.arange(count)) % 2, -signs, signs)


def standard_points(coefficients: Coefficients, rule: Rule) -> Floats:
    """A column for each point of the rule.

    The rows of a Hadamard matrix fall into groups that are orthogonal to each other even over the
    few points of one hand. Each sparse variable keeps to one group, so that the effects which a
    case has from its station are told apart exactly.

    Each hand's points are then rotated among themselves. That keeps their means and their products,
    and lets some reach into the tails, where the loss may rise steeply. The smallest rule is left
    as it is, since one far point among so few would sway the result.
    """
    groups = np.split(np.arange(rule.points), rule.points // rule.hands)[::-1]
    sparse = [groups[i % len(groups)] for i in range(sum(v.is_sparse for v in coefficients))]
    choices = [np.concatenate(groups[len(sparse) :] or groups), *sparse]
    points, each = _signs(coefficients, rule.points, choices), len(groups)
    if each > 2 and rule.points > _LEAST_POINTS:
        axes, rng = hadamard(each) / each**0.5, np.random.default_rng(0)
        for hand in range(rule.hands):
            turn = block_diag(1.0, np.linalg.qr(rng.normal(size=(each - 1, each - 1)))[0])
            points[:, hand :: rule.hands] @= axes @ turn @ axes
    return points


def probes_for(coefficients: Coefficients) -> Floats:
    """Points for traces and variances, which cost no pass over the cases.

    They are exact up to a thousand coefficients. More average their errors out, and need fewer.
    """
    size, sparse = coefficients.size, sum(v.is_sparse for v in coefficients)
    count = _power_of_two(2 * _LEAST_POINTS, min(2 * size, _PROBED_VALUES / size), _PROBED_VALUES)
    shared, others = np.split(
        np.arange(count), [min(coefficients.shared + 1, count // 2) if sparse else count]
    )
    return _signs(coefficients, count, [shared, *(others[i::sparse] for i in range(sparse))])


@dataclass(frozen=True)
class Hands:
    """Some training cases, dealt into ``count`` hands. The point ``k`` goes to ``k % count``.

    Each hand has its ``arrays`` as the loss takes them, and the ``blocks`` of its cases' dates.
    """

    objective: Objective
    arrays: list[ModelArrays]
    blocks: list[np.ndarray]

    @classmethod
    def dealt(cls, objective: Objective, count: int) -> Self:
        """Dealing in turn could match a cycle of the lead times. The members are not kept."""
        data = objective.data
        whole = objective.design.arrays(data)
        blocks = data.extras.get(DATE_BLOCK, np.zeros(len(data))).astype(np.int16)
        # Parts with other dates begin elsewhere, or a station would favour the same hands in each.
        turns = np.arange(len(data)) * _GOLDEN_RATIO + blocks.min() * 2**0.5
        hands = (turns % 1 * count).astype(int)
        rows = [np.flatnonzero(hands == hand) for hand in range(count)]
        blocks = blocks[objective.design.order(data.obs)]
        return cls(
            replace(objective, data=copy(data[np.empty(0, int)])),
            [whole.take(own) for own in rows],
            [blocks[own] for own in rows],
        )

    @property
    def count(self) -> int:
        """The number of hands."""
        return len(self.arrays)

    def first(self, count: int) -> Self:
        """Some of the hands, which are a sample of the cases."""
        return replace(self, arrays=self.arrays[:count], blocks=self.blocks[:count])

    def pairs(self, points: int) -> list[tuple[int, ModelArrays]]:
        """Each point with its hand. A single point meets all the hands."""
        turns = range(max(points, self.count))
        return [(turn % points, self.arrays[turn % self.count]) for turn in turns]


class Loss(NamedTuple):
    """The loss at each point with its gradient in the shared coefficients, and the rest summed."""

    values: Floats
    shared: Floats
    others: Floats

    def __add__(self, other: Self) -> Self:  # type: ignore[override]
        return type(self)(*map(np.add, self, other))


def summed_loss(values: Floats, hands: Hands, *, all_hands: bool = False) -> Loss:
    """With a row of coefficients for each point, which meets its own hand or all."""
    loss, shared = hands.objective.loss, hands.objective.coefficients.shared
    points, size = values.shape
    total = Loss(np.zeros(points), np.zeros((points, shared)), np.zeros(size - shared))
    gradient = np.empty(size)
    for point, arrays in product(range(points), hands.arrays) if all_hands else hands.pairs(points):
        total.values[point] += loss(arrays, values[point], gradient)
        total.shared[point] += gradient[:shared]
        total.others[:] += gradient[shared:]
    return total


def summed_curvature(values: Floats, slopes: Floats, hands: Hands, *, exact: bool) -> Curvature:
    """The same for the Hessian. ``slopes`` are those of the shared coefficients at each point."""
    objective = hands.objective
    others = objective.coefficients.step_scale[slopes.shape[1] :]
    points = (
        Point(arrays, values[point], np.concatenate([slopes[point], others]))
        for point, arrays in hands.pairs(len(values))
    )
    return objective.design.curvature(objective.score, points, exact=exact)


def scores_by_block(values: Floats, directions: Floats, count: int, hands: Hands) -> Floats:
    """The loss's gradient along some directions, with a row for each block of dates."""
    first, blocks = hands.arrays[0], np.concatenate(hands.blocks)
    columns = np.concatenate([own.columns for own in hands.arrays], axis=-1)
    obs = np.concatenate([own.obs for own in hands.arrays])
    whole, gradients = first._replace(columns=columns, obs=obs), np.zeros((count, values.size))
    for block, rows in rows_by_label(blocks).items():
        ordered = rows[hands.objective.design.order(obs[rows])]
        hands.objective.loss(whole.take(ordered), values, gradients[block])
    return gradients @ directions
