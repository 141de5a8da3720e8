"""Files and pipes become bytes, and bytes become lines."""
