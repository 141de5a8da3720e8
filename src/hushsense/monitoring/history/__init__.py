"""A center's verdicts, events, outages, round numbers and calibration, kept in SQLite."""

from hushsense.monitoring.history.reader import HistoryReader
from hushsense.monitoring.history.writer import History

__all__ = ["History", "HistoryReader"]
