"""Bins, types, the diameter and its quiet distribution. No I/O and no cryptography."""

from hushsense.stats.autorange import RangeSurvey, fit_binning
from hushsense.stats.baseline import Baseline, calibration_windows, short_baseline_advice
from hushsense.stats.binning import Binning
from hushsense.stats.calibration import Calibration
from hushsense.stats.decision import Decision, decide
from hushsense.stats.diameter import hellinger_diameter, max_diameter
from hushsense.stats.fixedpoint import FixedPoint
from hushsense.stats.reporter import Reporter
from hushsense.stats.settings import Settings, choose_settings

__all__ = [
    "Baseline",
    "Binning",
    "Calibration",
    "Decision",
    "FixedPoint",
    "RangeSurvey",
    "Reporter",
    "Settings",
    "calibration_windows",
    "choose_settings",
    "decide",
    "fit_binning",
    "hellinger_diameter",
    "max_diameter",
    "short_baseline_advice",
]
