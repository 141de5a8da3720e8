"""Private event detection, after Wang and Wong, "Privacy Preserving Event Detection"."""
