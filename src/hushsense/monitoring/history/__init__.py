"""What a fusion center keeps: its verdicts, events, round numbers and calibration, in SQLite."""

from hushsense.monitoring.history.reader import HistoryReader
from hushsense.monitoring.history.writer import History

__all__ = ["History", "HistoryReader"]
