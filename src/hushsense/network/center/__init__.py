"""The fusion center. A transport feeds the hub, which routes to one GroupCenter for each group."""
