"""What the user should hear about a run, besides its verdicts."""

from hushsense.detection.field import Field
from hushsense.detection.method import Method
from hushsense.stats import short_baseline_advice

# A fitted range may leave out a fifth at each end on purpose.
_MANY_OUTSIDE_GIVEN, _MANY_OUTSIDE_FITTED = 0.05, 0.4


def baseline_advice(field: Field, method: Method) -> str | None:
    lengths = [calibration.whole_windows for calibration in field.calibrations if calibration]
    return short_baseline_advice(min(lengths), field.window, method.alpha) if lengths else None


def range_advice(field: Field, method: Method) -> str | None:
    share = field.share_outside
    if share <= (_MANY_OUTSIDE_FITTED if method.needs_survey else _MANY_OUTSIDE_GIVEN):
        return None
    return (
        f"{share:.0%} of the readings lie outside the range and went to the end bins, where they "
        "cannot be told apart. Give a range that covers them."
    )
