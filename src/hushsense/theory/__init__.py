"""The error exponents of Wang and Wong, "Privacy Preserving Event Detection", in bits."""

from hushsense.theory.distances import HoeffdingResult, delta0, delta1, hoeffding_test
from hushsense.theory.exponents import ErrorExponents

__all__ = ["ErrorExponents", "HoeffdingResult", "delta0", "delta1", "hoeffding_test"]
