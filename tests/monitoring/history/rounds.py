"""Verdicts for tests, spelt as letters: e for an event, q for quiet, v for void."""

from hushsense.verdict import Verdict


def verdict(window, letter="q", **fields):
    if letter == "v":
        usual = {"sensors": 0, "samples": 0, "reason": "too few sensors"}
    else:
        event = letter == "e"
        usual = {
            "sensors": 3,
            "samples": 500,
            "statistic": (3.0 if event else 1.0) + window % 7 / 10,
            "threshold": 2.0,
            "p_value": (0.001 if event else 0.5) / (1 + window % 5),
            "event": event,
        }
    return Verdict(window=window, **usual | fields)


def fill(history, letters, group="roof", now=None):
    """Record a round for each letter, and return the notices of events that started or ended."""
    notices = []
    for window, letter in enumerate(letters, history.next_window(group)):
        notices += history.record(group, [verdict(window, letter)], now).notices
    return notices
