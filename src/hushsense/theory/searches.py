"""The paper's nested minima, each flattened into one search over a stack of distributions.

A distribution is "narrow" if its diameter is at most a given level, and "wide" if it is at least
one. Callers have checked the arguments and dealt with the cases that need no search.
"""

import numpy as np

from hushsense.stats import max_diameter
from hushsense.theory.barrier import Constraint, Optimum, Program, optimise
from hushsense.theory.space import Array, DistributionSpace, divergence
from hushsense.theory.starts import NEAR_D_MAX, SMALLEST, narrowed, wide_tables
from hushsense.theory.terms import Diameter, Divergence, DivergenceFrom, SmoothFunction

ROUNDING = 1e-28  # What rounding leaves of a diameter of 0.
_WIDENINGS = 4


def _program(
    space: DistributionSpace,
    objective: SmoothFunction,
    rows: int,
    constraints: list[Constraint],
    narrow: float,
    sign: int = 1,
) -> Program:
    """A program over `rows` tables, the first of which has a diameter of at most `narrow`."""
    # A diameter of 0 leaves a barrier no room, but it is a linear condition: equal marginals.
    alike = narrow < SMALLEST
    if not alike:
        constraints = [*constraints, Constraint(Diameter(space, 0), narrow, 1)]
    conserved = [space.conserved(alike=alike and row == 0) for row in range(rows)]
    return Program(objective, constraints, conserved, sign)


def distance_to_narrow(space: DistributionSpace, table: Array, narrow: float) -> float:
    """min D(table ‖ q) over d(q) ≤ narrow. It is convex, so one start is enough."""
    if narrow < SMALLEST and space.independent:
        return divergence(table, space.pooled(table))
    uniform = space.product(np.full((space.sensors, space.alphabet), 1 / space.alphabet))
    start = narrowed(space, 0.9 * table + 0.1 * uniform, narrow)
    return optimise(_program(space, DivergenceFrom(table), 1, [], narrow), [start[None]]).value


def distance_to_wide(space: DistributionSpace, table: Array, wide: float) -> float:
    """min D(table ‖ q) over d(q) ≥ wide."""
    constraint = Constraint(Diameter(space, 0), wide, -1)
    program = Program(DivergenceFrom(table), [constraint], [space.conserved(alike=False)])
    return optimise(program, [q[None] for q in wide_tables(space, wide)]).value


def wide_to_narrow(space: DistributionSpace, wide: float, narrow: float) -> float:
    """min D(p ‖ q) over d(p) ≥ wide and d(q) ≤ narrow."""
    return _between(space, Divergence(1, 0), wide, narrow).value


def narrow_to_wide(space: DistributionSpace, narrow: float, wide: float) -> float:
    """min D(p ‖ q) over d(p) ≤ narrow and d(q) ≥ wide."""
    return _between(space, Divergence(0, 1), wide, narrow).value


def _between(
    space: DistributionSpace, objective: SmoothFunction, wide: float, narrow: float
) -> Optimum:
    program = _program(space, objective, 2, [Constraint(Diameter(space, 1), wide, -1)], narrow)
    starts = [np.stack([narrowed(space, p, narrow), p]) for p in wide_tables(space, wide)]
    return optimise(program, starts)


def _within(space: DistributionSpace, table: Array, narrow: float, radius: float) -> list[Array]:
    """A table q with d(q) ≤ narrow, and one towards `table` with D(p ‖ q) < radius."""
    quiet = narrowed(space, table, narrow)
    share = 0.9
    while divergence(mixed := quiet + share * (table - quiet), quiet) > 0.9 * radius:
        share *= 0.8
    return [quiet, mixed]


def widest_within(space: DistributionSpace, narrow: float, radius: float) -> float:
    """max d(p) over D(p ‖ q) ≤ radius and d(q) ≤ narrow."""
    constraint = Constraint(Divergence(1, 0), radius, 1)
    program = _program(space, Diameter(space, 1), 2, [constraint], narrow, sign=-1)
    d_max = max_diameter(space.sensors, space.alphabet)
    tables = wide_tables(space, (narrow + d_max) / 2)[:4]
    best = optimise(program, [np.stack(_within(space, p, narrow, radius)) for p in tables]).value
    # The inverse search has the better starts. If it finds this diameter at a smaller
    # divergence, there is room to widen from there.
    for _ in range(_WIDENINGS):
        if best > d_max - NEAR_D_MAX:
            break
        nearest = _between(space, Divergence(1, 0), best, narrow)
        if nearest.value > radius * (1 - 1e-6):
            break
        best = max(best, optimise(program, [nearest.point]).value)
    return best


def within_to_wide(space: DistributionSpace, narrow: float, radius: float, wide: float) -> float:
    """min D(p ‖ r) over D(p ‖ q) ≤ radius, d(q) ≤ narrow and d(r) ≥ wide."""
    constraints = [
        Constraint(Divergence(1, 0), radius, 1),
        Constraint(Diameter(space, 2), wide, -1),
    ]
    program = _program(space, Divergence(1, 2), 3, constraints, narrow)
    starts = [np.stack([*_within(space, r, narrow, radius), r]) for r in wide_tables(space, wide)]
    return optimise(program, starts).value
