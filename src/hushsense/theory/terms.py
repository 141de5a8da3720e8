"""Objectives and constraints, with exact derivatives. A point is a stack of tables, one a row."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hushsense.theory.space import Array, DistributionSpace, divergence

_BITS = 1 / math.log(2)


class SmoothFunction(Protocol):
    """A function of a point that can serve as an objective or as a constraint."""

    def value(self, point: Array) -> float: ...

    def differentiate(self, point: Array, weight: float, hessian: Array) -> Array:
        """Return the gradient, and add `weight` times the Hessian to ``hessian[a, :, b, :]``."""


@dataclass(frozen=True)
class Divergence:
    """D(first ‖ second), between two rows of the point."""

    first: int
    second: int

    def value(self, point: Array) -> float:
        return divergence(point[self.first], point[self.second])

    def differentiate(self, point: Array, weight: float, hessian: Array) -> Array:
        a, b, cell = self.first, self.second, np.arange(point.shape[1])
        ratio = point[a] / point[b]
        gradient = np.zeros_like(point)
        gradient[a], gradient[b] = _BITS * np.log(ratio), _BITS * (1 - ratio)
        cross = weight * _BITS / point[b]
        hessian[a, cell, a, cell] += cross / ratio
        hessian[a, cell, b, cell] -= cross
        hessian[b, cell, a, cell] -= cross
        hessian[b, cell, b, cell] += cross * ratio
        return gradient


@dataclass(frozen=True)
class DivergenceFrom:
    """D(table ‖ the point's only row), for a fixed table that may have empty cells."""

    table: Array

    def value(self, point: Array) -> float:
        return divergence(self.table, point[0])

    def differentiate(self, point: Array, weight: float, hessian: Array) -> Array:
        cell = np.arange(point.shape[1])
        ratio = self.table / point
        hessian[0, cell, 0, cell] += weight * _BITS * (ratio / point)[0]
        return _BITS * (1 - ratio)


@dataclass(frozen=True)
class Diameter:
    """The Hellinger diameter of one row of the point. It is convex."""

    space: DistributionSpace
    row: int

    def value(self, point: Array) -> float:
        return self.space.diameter(point[self.row])

    def differentiate(self, point: Array, weight: float, hessian: Array) -> Array:
        sensors, lift = self.space.sensors, self.space.marginal_map
        roots = np.sqrt(self.space.marginals(point[self.row]))
        total = roots.sum(axis=0)
        gradient = np.zeros_like(point)
        gradient[self.row] = (sensors - total / roots).ravel() @ lift
        shared = (lift / roots.reshape(-1, 1)).reshape(*roots.shape, -1).sum(axis=0)
        per_sensor = (lift.T * (total / roots**3).ravel()) @ lift
        hessian[self.row, :, self.row, :] += weight / 2 * (per_sensor - shared.T @ shared)
        return gradient
