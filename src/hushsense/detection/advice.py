"""What the user should hear about a run, besides its verdicts."""

from hushsense.detection.in_process import InProcessNetwork
from hushsense.detection.options import DetectOptions
from hushsense.stats import short_baseline_advice

# A fitted range may leave out a fifth at each end on purpose.
_MANY_OUTSIDE_GIVEN, _MANY_OUTSIDE_FITTED = 0.05, 0.4


def baseline_advice(parties: InProcessNetwork, options: DetectOptions) -> str | None:
    lengths = [calibration.whole_windows for calibration in parties.calibrations if calibration]
    return short_baseline_advice(min(lengths), parties.window, options.alpha) if lengths else None


def range_advice(parties: InProcessNetwork, options: DetectOptions) -> str | None:
    share = parties.share_outside
    if share <= (_MANY_OUTSIDE_FITTED if options.needs_survey else _MANY_OUTSIDE_GIVEN):
        return None
    return (
        f"{share:.0%} of the readings lie outside the range and went to the end bins, where they "
        "cannot be told apart. Give a range that covers them."
    )
