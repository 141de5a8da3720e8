"""Sweeps and raw IQ samples become a power reading for each channel."""
