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
from hushsense.theory.terms import SmoothFunction

# The barrier's weight, as a share of the objective, and how many starts go on to each stage.
# The last weight sets the accuracy. The counts are round choices that trade time against search.
_STAGES = ((1e-2, None), (1e-3, 16), (1e-4, 6), (1e-5, 3), (1e-6, 2), (1e-7, 1), (1e-8, 1))
_STEPS_PER_STAGE = 60
_CORRECTIONS = 3  # Second-order corrections to try before a step is halved.
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Constraint:
    """An inequality: a function of the point stays on one side of a level."""

    term: SmoothFunction
    level: float
    sign: int  # 1 keeps the term below the level, -1 above it.


@dataclass(frozen=True)
class Program:
    """A problem: minimise ``sign * objective`` under the constraints.

    Each ``conserved[i] @ point[i]`` keeps the value that it has at the start.
    """

    objective: SmoothFunction
    constraints: Sequence[Constraint]
    conserved: Sequence[Array]
    sign: int = 1

    def slacks(self, point: Array) -> Array:
        return np.array([x.sign * (x.level - x.term.value(point)) for x in self.constraints])


class Optimum(NamedTuple):
    """The best point that a search reached, and the objective's value there."""

    value: float
    point: Array


def optimise(program: Program, starts: Sequence[Array]) -> Optimum:
    """The best point reached from these starts, each strictly within the constraints."""
    descents = [_Descent(program, start) for start in starts]
    for share, keep in _STAGES:
        descents = _distinct(descents, share)[:keep] if keep else descents
        for descent in descents:
            descent.converge(share)
    return Optimum(descents[0].value, descents[0].point)


def _distinct(descents: list["_Descent"], share: float) -> list["_Descent"]:
    """Best first, without the descents that found the same optimum as a better one."""
    ranked = sorted(descents, key=lambda descent: descent.program.sign * descent.value)
    kept = ranked[:1]
    for descent in ranked[1:]:
        if not math.isclose(descent.value, kept[-1].value, rel_tol=share / 10):
            kept.append(descent)
    return kept


class _Descent:
    """The state of the barrier method on its way from one start to a local optimum."""

    def __init__(self, program: Program, start: Array) -> None:
        self.program = program
        self.point = start
        self.value = program.objective.value(start)
        self.slacks = program.slacks(start)
        # The multipliers of the constraints, and of the bounds that keep each cell positive.
        self.multipliers = _STAGES[0][0] * self.value / self.slacks
        self.cell_multipliers = _STAGES[0][0] * self.value / start.size / start
        self.damping = 0.0

    def converge(self, share: float) -> None:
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
        multipliers = (weight + self.multipliers * (normals @ direction)) / self.slacks
        cell_multipliers = (cell_weight - self.cell_multipliers * step) / self.point
        if not self._advance(step, gain, weight, normals, moves[1:]):
            return False
        self.multipliers = _clip_multipliers(multipliers, weight / self.slacks)
        self.cell_multipliers = _clip_multipliers(cell_multipliers, cell_weight / self.point)
        # Near a saddle the gain is small too, but there the model needs damping.
        return gain > weight / 100 or self.damping > 0.01

    def _model(self, weight: float) -> tuple[Array, Array, Array]:
        """The barrier function's gradient and Hessian, and the constraints' outward normals."""
        program, point, size = self.program, self.point, self.point.size
        blocks = np.zeros(point.shape * 2)
        slope = program.sign * program.objective.differentiate(point, program.sign, blocks)
        normals = np.zeros((len(program.constraints), size))
        for normal, constraint, multiplier in zip(
            normals, program.constraints, self.multipliers, strict=True
        ):
            normal += (
                constraint.sign
                * constraint.term.differentiate(point, constraint.sign * multiplier, blocks).ravel()
            )
        hessian = (
            blocks.reshape(size, size) + (normals.T * (self.multipliers / self.slacks)) @ normals
        )
        hessian.flat[:: size + 1] += (self.cell_multipliers / point).ravel()
        gradient = (slope - weight / size / point).ravel() + (weight / self.slacks) @ normals
        return gradient, hessian, normals

    def _solve(self, hessian: Array, right_sides: Array) -> Array:
        """The Newton move for each force, damped as far as needed to make the model convex."""
        basis = _tangent_basis(self.program.conserved, self.point)
        reduced = basis.T @ hessian @ basis
        damping_matrix = (
            basis.T * ((self.value + self.cell_multipliers) / self.point).ravel()
        ) @ basis
        self.damping = self.damping / 4 if self.damping > 1e-9 else 0.0
        while self.damping < 1e30:
            damped = reduced + self.damping * damping_matrix
            try:
                np.linalg.cholesky(damped)
                return (basis @ np.linalg.solve(damped, (right_sides @ basis).T)).T
            except np.linalg.LinAlgError:
                self.damping = max(4 * self.damping, 1e-4)
        return np.zeros_like(right_sides)

    def _advance(
        self, step: Array, gain: float, weight: float, normals: Array, outwards: Array
    ) -> bool:
        """Go as far along the step as keeps the constraints and lowers the barrier function."""
        length = 0.99 / max(0.99, float(np.max(-step / self.point)))
        for _ in range(40):
            point = self.point + length * step
            planned = self.slacks - length * (normals @ step.ravel())
            for _ in range(_CORRECTIONS):
                slacks = self.program.slacks(point)
                if self._accept(point, slacks, weight, length * gain / 100):
                    return True
                # A straight step crosses a curved constraint. Bending it back allows longer steps.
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


def _clip_multipliers(estimate: Array, central: Array) -> Array:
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
