"""The trade-off between the two error exponents, as a picture."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from hushsense.plotting import new_figure
from hushsense.theory.exponents import ErrorExponents
from hushsense.theory.starts import SMALLEST

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE_POINTS = 13


class TradeoffPoint(NamedTuple):
    """The two tests' miss exponents at one false-alarm exponent."""

    exponent: float
    beta_diameter: float
    beta_optimal: float


def curve_exponents(alpha_max: float) -> list[float]:
    """Where to sample the curves: densest near 0, where they fall like a square root."""
    shares = [(step / (CURVE_POINTS - 1)) ** 2 for step in range(1, CURVE_POINTS)]
    # Both curves are infinite at 0 itself, so they start from their limit just above it.
    return [alpha_max * share for share in (SMALLEST / 100, *shares)]


def draw(
    problem: ErrorExponents, curve: Sequence[TradeoffPoint], marked: TradeoffPoint | None
) -> "Figure":
    figure = new_figure()
    axes = figure.subplots()
    alphas, diameter, optimal = zip(*curve, strict=True)
    axes.plot(alphas, optimal, "o-", markersize=3, label=r"$\beta^*$: Hoeffding test, no privacy")
    axes.plot(alphas, diameter, "s--", markersize=3, label=r"$\beta_*$: diameter test, private")
    limit = rf"$\alpha_*(d_1)$ = {problem.alpha_max:.4g}"
    axes.axvline(problem.alpha_max, color="grey", linestyle=":", label=limit)
    if marked and math.isfinite(marked.beta_optimal):
        label = rf"$\alpha$ = {marked.exponent:.4g}"
        axes.plot([marked.exponent] * 2, marked[1:], "kx", clip_on=False, label=label)
    if not any(map(math.isfinite, optimal)):
        text = r"At $d_1 = d_{max}$ both are infinite up to $\alpha_*(d_1)$, and 0 beyond."
        axes.text(0.45, 0.5, text, transform=axes.transAxes, horizontalalignment="center")
    kind = "independent" if problem.independent else "joint distributions"
    axes.set_title(
        f"{problem.sensors} sensors, {problem.alphabet} symbols, {kind}, "
        f"$d_0$ = {problem.d0:g}, $d_1$ = {problem.d1:g}"
    )
    axes.set_xlabel(r"False-alarm exponent $\alpha$ (bits a reading)")
    axes.set_ylabel(r"Miss exponent $\beta$ (bits a reading)")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
