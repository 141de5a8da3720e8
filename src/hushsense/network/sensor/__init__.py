"""A sensor. A transport feeds the session, which passes rounds to the member and its feed."""
