"""A primal-dual barrier method for small, smooth, non-convex problems over distributions.

The optima here often have empty cells, where the slopes of both √p and log p are infinite.
SciPy's SLSQP stalls there, or stops outside the constraints with a value that is too good.
Every point this method visits meets the constraints, so its value is a bound wherever it stops.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hushsense.theory.space import Array
from hushsense.theory.terms import Term

# The barrier's weight, as a share of the objective, and how many starts go on to each stage.
_STAGES = ((1e-2, None), (1e-3, 16), (1e-4, 6), (1e-5, 3), (1e-6, 2), (1e-7, 1), (1e-8, 1))
_STEPS_PER_STAGE = 60
_CORRECTIONS = 3
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Limit:
    term: Term
    level: float
    sign: int  # 1 keeps the term below the level, -1 above it.


@dataclass(frozen=True)
class Program:
    """Minimise ``sign * objective`` within the limits, leaving each ``conserved[i] @ point[i]``."""

    objective: Term
    limits: Sequence[Limit]
    conserved: Sequence[Array]
    sign: int = 1

    def slacks(self, point: Array) -> Array:
        return np.array([x.sign * (x.level - x.term.value(point)) for x in self.limits])


class Optimum(NamedTuple):
    value: float
    point: Array


def optimise(program: Program, starts: Sequence[Array]) -> Optimum:
    """The best point reached from these starts, each of which is strictly within the limits."""
    runs = [_Run(program, start) for start in starts]
    for share, keep in _STAGES:
        runs = _distinct(runs, share)[:keep] if keep else runs
        for run in runs:
            run.settle(share)
    return Optimum(runs[0].value, runs[0].point)


def _distinct(runs: list["_Run"], share: float) -> list["_Run"]:
    """Best first, without the runs that found the same optimum as a better one."""
    ranked = sorted(runs, key=lambda run: run.program.sign * run.value)
    kept = ranked[:1]
    for run in ranked[1:]:
        if not math.isclose(run.value, kept[-1].value, rel_tol=share / 10):
            kept.append(run)
    return kept


class _Run:
    """The descent from one start."""

    def __init__(self, program: Program, start: Array) -> None:
        self.program = program
        self.point = start
        self.value = program.objective.value(start)
        self.slacks = program.slacks(start)
        # The multipliers of the limits, and of the bounds that keep each cell positive.
        self.prices = _STAGES[0][0] * self.value / self.slacks
        self.cell_prices = _STAGES[0][0] * self.value / start.size / start
        self.damping = 0.0

    def settle(self, share: float) -> None:
        for _ in range(_STEPS_PER_STAGE):
            if self.value < _NEGLIGIBLE or not self._step(share * self.value):
                return

    def _step(self, weight: float) -> bool:
        """Take one Newton step, and say whether another is worth taking."""
        cell_weight = weight / self.point.size
        gradient, hessian, normals = self._model(weight)
        moves = self._solve(hessian, np.vstack([-gradient, normals]))
        direction = moves[0]
        gain = -float(gradient @ direction)
        if not gain > 0:
            return False
        step = direction.reshape(self.point.shape)
        prices = (weight + self.prices * (normals @ direction)) / self.slacks
        cell_prices = (cell_weight - self.cell_prices * step) / self.point
        if not self._advance(step, gain, weight, normals, moves[1:]):
            return False
        self.prices = _near(prices, weight / self.slacks)
        self.cell_prices = _near(cell_prices, cell_weight / self.point)
        # Near a saddle the gain is small too, but there the model needs damping.
        return gain > weight / 100 or self.damping > 0.01

    def _model(self, weight: float) -> tuple[Array, Array, Array]:
        """The barrier function's gradient and Hessian, and the limits' outward normals."""
        program, point, size = self.program, self.point, self.point.size
        blocks = np.zeros(point.shape * 2)
        slope = program.sign * program.objective.differentiate(point, program.sign, blocks)
        normals = np.zeros((len(program.limits), size))
        for normal, limit, price in zip(normals, program.limits, self.prices, strict=True):
            normal += (
                limit.sign * limit.term.differentiate(point, limit.sign * price, blocks).ravel()
            )
        hessian = blocks.reshape(size, size) + (normals.T * (self.prices / self.slacks)) @ normals
        hessian.flat[:: size + 1] += (self.cell_prices / point).ravel()
        gradient = (slope - weight / size / point).ravel() + (weight / self.slacks) @ normals
        return gradient, hessian, normals

    def _solve(self, hessian: Array, forces: Array) -> Array:
        """The Newton move for each force, damped as far as needed to make the model convex."""
        basis = _tangent_basis(self.program.conserved, self.point)
        reduced = basis.T @ hessian @ basis
        stiffness = (basis.T * ((self.value + self.cell_prices) / self.point).ravel()) @ basis
        self.damping = self.damping / 4 if self.damping > 1e-9 else 0.0
        while self.damping < 1e30:
            damped = reduced + self.damping * stiffness
            try:
                np.linalg.cholesky(damped)
                return (basis @ np.linalg.solve(damped, (forces @ basis).T)).T
            except np.linalg.LinAlgError:
                self.damping = max(4 * self.damping, 1e-4)
        return np.zeros_like(forces)

    def _advance(
        self, step: Array, gain: float, weight: float, normals: Array, outwards: Array
    ) -> bool:
        """Go as far along the step as keeps the limits and lowers the barrier function."""
        length = 0.99 / max(0.99, float(np.max(-step / self.point)))
        for _ in range(40):
            point = self.point + length * step
            planned = self.slacks - length * (normals @ step.ravel())
            for _ in range(_CORRECTIONS):
                slacks = self.program.slacks(point)
                if self._accept(point, slacks, weight, length * gain / 100):
                    return True
                # A straight step leaves a curved limit. Bending it back allows far longer ones.
                push = np.linalg.lstsq(normals @ outwards.T, slacks - planned)[0]
                point = point + (push @ outwards).reshape(point.shape)
                if not np.all(point > self.point / 200):
                    break
            length /= 2
        return False

    def _accept(self, point: Array, slacks: Array, weight: float, least_gain: float) -> bool:
        if not np.all(slacks > self.slacks / 100):
            return False
        value = self.program.objective.value(point)
        room = np.log(slacks / self.slacks).sum() + np.log(point / self.point).mean()
        if not self.program.sign * (self.value - value) + weight * room > least_gain:
            return False
        self.point, self.slacks, self.value = point, slacks, value
        return True


def _near(estimate: Array, central: Array) -> Array:
    return np.minimum(np.maximum(estimate, central / 10), central * 100)


def _tangent_basis(conserved: Sequence[Array], point: Array) -> Array:
    """Directions that change nothing conserved, scaled by √p so that tiny cells move little."""
    cells = point.shape[1]
    basis = np.zeros((point.size, point.size - sum(map(len, conserved))))
    column = 0
    for number, (rows, scale) in enumerate(zip(conserved, np.sqrt(point), strict=True)):
        free = np.linalg.qr((rows * scale).T, mode="complete").Q[:, len(rows) :]
        block = np.s_[number * cells : (number + 1) * cells, column : column + free.shape[1]]
        basis[block] = scale[:, None] * free
        column += free.shape[1]
    return basis
