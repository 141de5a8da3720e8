"""Sensors and a fusion center as separate processes. Imports nothing, so sensors stay light."""
