"""Turning a caller's arguments into spaces, tables and levels, or refusing them."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from hushsense.errors import InputError
from hushsense.stats import max_diameter
from hushsense.theory.space import Array, DistributionSpace

MAX_JOINT_CELLS = 81
MAX_INDEPENDENT_CELLS = 36
MAX_CLOSED_FORM_CELLS = 1_000_000


def checked_space(
    sensors: int, alphabet: int, independent: bool, d0: float | None = None
) -> DistributionSpace:
    for name, count in (("sensors", sensors), ("alphabet", alphabet)):
        if not isinstance(count, numbers.Integral) or count < 2:
            raise InputError(f"{name} must be a whole number of at least 2, not {count!r}.")
    space = DistributionSpace(int(sensors), int(alphabet), bool(independent))
    check_size(space, d0)
    return space


def check_size(space: DistributionSpace, d0: float | None = None) -> None:
    """Refuse a space too large to search. Give `d0` if only Δ0 is wanted: it may need no search."""
    limit = MAX_CLOSED_FORM_CELLS if space.independent and d0 == 0 else MAX_INDEPENDENT_CELLS
    size = f"{space.sensors} sensors with {space.alphabet} symbols"
    few_marginals = space.sensors * space.alphabet <= limit
    if space.independent and not few_marginals:
        raise InputError(
            f"{size} are too many: the limit for independent sensors is "
            f"sensors × alphabet ≤ {limit}. Use fewer of either."
        )
    # The first test keeps the power small enough to compute.
    if not space.independent and not (
        few_marginals and space.alphabet**space.sensors <= MAX_JOINT_CELLS
    ):
        raise InputError(
            f"{size} are too many: the limit for joint distributions is "
            f"alphabet^sensors ≤ {MAX_JOINT_CELLS}. Use fewer of either, or independent sensors, "
            f"whose limit is sensors × alphabet ≤ {MAX_INDEPENDENT_CELLS}."
        )


def checked_level(name: str, value: float) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= value < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")
    return float(value)


def check_diameters(space: DistributionSpace, d0: float, d1: float) -> None:
    if checked_level("d0", d0) >= checked_level("d1", d1):
        raise InputError(
            f"d0 ({d0}) must be less than d1 ({d1}): d0 is the largest diameter with no event, "
            "and d1 the smallest with one."
        )
    d_max = max_diameter(space.sensors, space.alphabet)
    if d1 > d_max:
        raise InputError(
            f"d1 is {d1}, but the diameter of {space.sensors} sensors with {space.alphabet} "
            f"symbols is at most {d_max}, so no event could happen. Lower d1."
        )


def checked_table(distribution: ArrayLike, independent: bool) -> tuple[DistributionSpace, Array]:
    try:
        values = np.asarray(distribution, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError("distribution must be an array of numbers.") from error
    if values.ndim < 2 or min(values.shape) < 2:
        fits = False
    else:
        fits = values.ndim == 2 if independent else len(set(values.shape)) == 1
    if not fits:
        raise InputError(
            f"distribution has shape {values.shape}. Give a joint distribution with one axis for "
            "each sensor, all of one length, or marginals of shape (sensors, alphabet) with "
            "independent=True. There must be at least 2 sensors and 2 symbols."
        )
    rows = values if independent else values.reshape(1, -1)
    if not np.all((rows >= 0) & (rows <= 2)) or np.any(abs(rows.sum(axis=1) - 1) > 1e-6):
        remedy = "" if independent else " For one row per sensor, pass independent=True."
        raise InputError(
            f"{'each row of ' if independent else 'a joint '}distribution must be non-negative "
            f"and sum to 1. Divide counts by their total.{remedy}"
        )
    space = DistributionSpace(
        len(values) if independent else values.ndim, values.shape[1], bool(independent)
    )
    return space, np.ravel(rows / rows.sum(axis=1, keepdims=True))


def checked_type(
    samples: ArrayLike, alphabet: int | None, independent: bool, d0: float
) -> tuple[Array, int]:
    """The samples' type, in the shape `checked_table` takes, and the readings per sensor."""
    advice = (
        "samples must hold one row for each of at least 2 sensors, all of one length, "
        "of symbols: whole numbers from 0 to alphabet − 1. Put readings into bins first."
    )
    try:
        values = np.asarray(samples, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(advice) from error
    if values.ndim != 2 or len(values) < 2 or values.size == 0:
        raise InputError(advice)
    if not np.all((values >= 0) & (values < 2**53) & (values == np.floor(values))):
        raise InputError(advice)
    symbols = values.astype(np.int64)
    largest = int(symbols.max())
    if alphabet is None:
        alphabet = max(2, largest + 1)
    space = checked_space(len(symbols), alphabet, independent, d0)
    if largest >= space.alphabet:
        raise InputError(f"samples hold the symbol {largest}, but alphabet is {alphabet}. {advice}")
    window = symbols.shape[1]
    if independent:
        return np.array([np.bincount(row, minlength=alphabet) for row in symbols]) / window, window
    counts = np.zeros((space.alphabet,) * space.sensors)
    np.add.at(counts, tuple(symbols), 1)
    return counts / window, window
