"""What all parties must agree on to compute a verdict, and the defaults for it."""

import math
from dataclasses import dataclass

from hushsense.errors import InputError
from hushsense.stats.binning import Binning, default_bins
from hushsense.stats.fixedpoint import FixedPoint, fewest_fraction_bits

PAPER_BINNING = Binning(128, -130.0, -60.0)
PAPER_BITS = 13


@dataclass(frozen=True)
class Settings:
    window: int
    binning: Binning
    fixed_point: FixedPoint
    alpha: float = 0.01
    threshold: float | None = None  # The paper's γ, in place of a false-alarm rate.

    def __post_init__(self) -> None:
        check_test(self.window, self.alpha, self.threshold)

    @property
    def precision_fault(self) -> str | None:
        """Why no p-value could be trusted at this precision, if that is so."""
        point = self.fixed_point
        if self.threshold is not None or point.step * math.sqrt(self.window) <= 0.5:
            return None
        return (
            f"rounding to {point.bits} bits with span {point.span} swamps windows of "
            f"{self.window} readings: use more bits, or give a threshold"
        )


def check_test(window: int, alpha: float, threshold: float | None) -> None:
    if window < 2:
        raise InputError(f"a window of {window} readings is too short. Use at least 2.")
    if not 0 < alpha < 1:
        raise InputError(
            f"alpha is {alpha:g}. It is the false-alarm rate: above 0 and below 1, such as 0.01."
        )
    if threshold is not None and not 0 <= threshold < math.inf:
        raise InputError(f"the threshold is {threshold:g}. Give a finite number, 0 or more.")


def choose_settings(
    sensors: int,
    window: int,
    *,
    bins: int | None = None,
    range: tuple[float, float] | None = None,
    alpha: float = 0.01,
    threshold: float | None = None,
    preset: str | None = None,
    span: int | None = None,
    bits: int | None = None,
) -> Settings:
    """Fill in the defaults for a group of `sensors`. Given values override the preset's."""
    check_test(window, alpha, threshold)
    if preset not in (None, "paper"):
        raise InputError(f"there is no preset {preset!r}. The only one is 'paper'.")
    if span is None:
        span = 1 << sensors.bit_length()
    if span <= sensors:
        raise InputError(
            f"the span (the paper's N) is {span}, so a sum over {sensors} sensors could wrap "
            f"around. Use more than {sensors}."
        )
    if preset:
        binning = Binning(
            PAPER_BINNING.bins if bins is None else bins,
            *(range or (PAPER_BINNING.low, PAPER_BINNING.high)),
        )
        fixed_point = FixedPoint(span, PAPER_BITS if bits is None else bits, "nearest")
    elif range is None:
        raise InputError("the readings' range is needed. Give --range LO HI, or --preset paper.")
    else:
        binning = Binning(default_bins(window) if bins is None else bins, *range)
        enough = (span - 1).bit_length() + fewest_fraction_bits(sensors, window)
        # Keeping the norm moves small roots by many steps, which only a fine grid can afford.
        if bits is None or bits >= enough:
            fixed_point = FixedPoint(span, enough if bits is None else bits, "norm")
        else:
            fixed_point = FixedPoint(span, bits, "nearest")
    if not fixed_point.holds(sensors):
        raise InputError(
            f"with span {span} and {fixed_point.bits} bits, a sum over {sensors} sensors could "
            "wrap around. Use a larger span or more bits."
        )
    return Settings(window, binning, fixed_point, alpha, threshold)
