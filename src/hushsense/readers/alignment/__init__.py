"""Several sources on one timeline, cut into windows and matched to their baselines."""
