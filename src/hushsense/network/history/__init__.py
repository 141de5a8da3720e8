"""What a fusion center keeps: its verdicts, events, round numbers and calibration, in SQLite."""

from hushsense.network.history.reader import HistoryReader
from hushsense.network.history.writer import History

__all__ = ["History", "HistoryReader"]
