"""Bins, types, the diameter and its null distribution. No I/O and no cryptography."""

from hushsense.stats.diameter import hellinger_diameter, max_diameter

__all__ = ["hellinger_diameter", "max_diameter"]
