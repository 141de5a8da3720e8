"""Simulated spectrum sensing. `pathloss` and `scenario` need only NumPy; the rest are extras."""
