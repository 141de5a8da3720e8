"""`hushsense.detect`: one verdict from arrays of readings."""

import operator
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hushsense.detection.advice import baseline_advice, range_advice
from hushsense.detection.in_process import InProcessNetwork
from hushsense.detection.options import DetectOptions, as_one_window
from hushsense.detection.permutation import Diameter, decide_unmasked
from hushsense.errors import InputError
from hushsense.stats import Baseline, Reporter
from hushsense.stats.counts import Floats


@dataclass(frozen=True, kw_only=True)
class DetectionResult:
    """What `detect` found.

    Attributes
    ----------
    statistic : The diameter of the sensors' histograms.
    pvalue : The chance of so large a statistic when nothing happens. None with a fixed threshold.
    threshold : The statistic from which a window is an event.
    event : Whether the statistic reached the threshold.
    reason : Set only where the chosen precision is too low to judge the statistic. Then `pvalue`,
        `threshold` and `event` are None.
    sensors, samples : How many sensors took part, and with how many readings each.
    absent : The positions of the sensors that sat out for lack of readings.
    bins, range : The bins used.
    """

    statistic: float
    pvalue: float | None
    threshold: float | None
    event: bool | None
    reason: str | None
    sensors: int
    samples: int
    absent: tuple[int, ...]
    bins: int
    range: tuple[float, float]


def detect(
    samples: Iterable[ArrayLike],
    *,
    bins: int | None = None,
    range: tuple[float, float] | None = None,
    alpha: float = 0.01,
    threshold: float | None = None,
    baseline: Iterable[ArrayLike] | None = None,
    scheme: str | None = None,
    cipher: str = "x25519",
    neighbours: int | None = None,
    preset: str | None = None,
    span: int | None = None,
    bits: int | None = None,
    diameter: Diameter | None = None,
    seed: int | None = None,
) -> DetectionResult:
    """Test whether sensors disagree, from a masked sum of their root histograms.

    Parameters
    ----------
    samples : One array of readings for each sensor; in a 2-D array, one row each. Readings that
        are not finite count as missing. Longer arrays are thinned evenly to a common length, and
        a sensor with under 80% of the usual length sits out.
    bins, range : Equal bins, and what they cover. By default they are fitted to the readings.
    alpha : The false-alarm rate.
    threshold : A fixed threshold, the paper's γ, in place of `alpha`.
    baseline : One array of quiet readings for each sensor, in the same order. It corrects each
        sensor's gain, and lets the threshold allow for the differences that remain.
    scheme : "zms" (the paper's, and the default up to 32 sensors), "secagg", or "clear", which
        skips the masks and gives the same numbers.
    cipher : "x25519", "mlkem768-x25519" or "rsa-oaep".
    neighbours : For "secagg", in place of the number that its guarantee needs.
    preset : "paper" gives the paper's bins, range, precision and rounding.
    span, bits : The fixed point's N and m. By default, the fewest bits that detection needs.
    diameter : Another measure of disagreement: a function from an array of shape (sensors, bins)
        to a number. It needs every histogram, so nothing is masked. Its p-value comes from
        permutations, and assumes identical sensors.
    seed : Fixes resampling, and never keys or masks.

    Examples
    --------
    >>> import numpy as np
    >>> readings = np.random.default_rng(1).normal(size=(5, 400))
    >>> detect(readings).event
    False
    >>> readings[0] += 1
    >>> detect(readings).event
    True
    """
    if diameter is not None and scheme not in (None, "clear"):
        raise InputError("only the Hellinger diameter works under masks. Use scheme='clear'.")
    if diameter is not None and baseline is not None and threshold is None:
        raise InputError("with another diameter function and a baseline, give a threshold.")
    options = DetectOptions(
        bins=_whole(bins, "bins"),
        range=_pair(range),
        alpha=float(alpha),
        threshold=None if threshold is None else float(threshold),
        preset=preset,
        span=_whole(span, "span"),
        bits=_whole(bits, "bits"),
        scheme="clear" if diameter else scheme,
        cipher=cipher,
        neighbours=_whole(neighbours, "neighbours"),
        seed=_whole(seed, "seed") or 0,
    )
    window, readings = as_one_window([_sensors(samples, "samples")])
    sensors = len(readings[0])
    present = [k for k, own in enumerate(readings[0]) if len(own) == window > 1]
    if len(present) < 2:
        raise InputError("samples must hold at least 2 sensors, with at least 2 readings each.")
    baselines = None if baseline is None else [_baselines(baseline, sensors)]
    (settings,) = options.settings(sensors, window, 1, [readings], baselines)

    if diameter is None:
        parties = InProcessNetwork(sensors, options, [settings], baselines)
        decision = parties.judge(readings)[0].decision
        for advice in filter(
            None, (baseline_advice(parties, options), range_advice(parties, options))
        ):
            warnings.warn(advice, stacklevel=2)
    else:
        reporters = {k: Reporter(settings, baselines[0][k] if baselines else None) for k in present}
        counts = np.array([reporter.counts(readings[0][k]) for k, reporter in reporters.items()])
        decision = decide_unmasked(counts, diameter, settings, options.seed)
    if decision.statistic is None:
        raise InputError(f"there is no verdict: {decision.reason}. Use more bits.")
    return DetectionResult(
        statistic=decision.statistic,
        pvalue=decision.pvalue,
        threshold=decision.threshold,
        event=decision.event,
        reason=decision.reason,
        sensors=len(present),
        samples=window,
        absent=tuple(np.setdiff1d(np.arange(sensors), present).tolist()),
        bins=settings.binning.bins,
        range=(settings.binning.low, settings.binning.high),
    )


def _sensors(arrays: Iterable[ArrayLike], name: str) -> list[Floats]:
    if not isinstance(arrays, Iterable):
        raise InputError(f"{name} must hold one array of readings for each sensor.")
    sensors = []
    for index, array in enumerate(arrays):
        try:
            if np.iscomplexobj(array):
                raise TypeError("complex")
            readings = np.ma.filled(np.ma.asarray(array, dtype=np.float64), np.nan)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name}[{index}] is not an array of real numbers. Give one such array for each "
                "sensor; for a data frame with a column each, frame.to_numpy().T."
            ) from error
        if readings.ndim != 1:
            raise InputError(
                f"{name}[{index}] has shape {readings.shape}. "
                "Give one flat array of readings for each sensor."
            )
        sensors.append(readings[np.isfinite(readings)])
    return sensors


def _baselines(arrays: Iterable[ArrayLike], sensors: int) -> list[Baseline]:
    readings = _sensors(arrays, "baseline")
    if len(readings) != sensors:
        raise InputError(
            f"baseline has {len(readings)} sensors and samples has {sensors}. "
            "Give one quiet array for each sensor, in the same order."
        )
    return [Baseline(own, f"baseline[{index}]") for index, own in enumerate(readings)]


def _whole(value: int | None, name: str) -> int | None:
    try:
        return None if value is None else operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number.") from None


def _pair(value_range: tuple[float, float] | None) -> tuple[float, float] | None:
    if value_range is None:
        return None
    try:
        low, high = value_range
        return float(low), float(high)
    except (TypeError, ValueError):
        raise InputError("range must be two numbers, the lower first.") from None
