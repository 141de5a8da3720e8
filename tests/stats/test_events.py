import random
from datetime import datetime, timedelta

import pytest

from hushsense.stats.events import Confirm, advance, has_gap
from hushsense.verdict import Verdict


def timed(window, start, end, letter="e"):
    start, end = ((datetime(2024, 1, 1) + timedelta(seconds=s)).isoformat() for s in (start, end))
    event = {"e": True, "q": False, "v": None}[letter]
    return Verdict(window=window, start=start, end=end, sensors=3, samples=10, event=event)


def merged(letters, confirm):
    """Each event's windows. A bar is a day without readings."""
    events, recent, ongoing, last, clock, seen = [], "", False, None, 0, []
    for letter in letters:
        clock += 86400 if letter == "|" else 10
        if letter == "|":
            continue
        verdict = timed(len(seen), clock, clock + 9, letter)
        seen.append(letter)
        step = advance(verdict, recent, ongoing, confirm, last_judged=last)
        recent, last = step.recent, last if letter == "v" else verdict
        ongoing = (ongoing and not step.ends) or step.starts_from is not None
        if step.extends:
            events[-1].append(verdict.window)
        if step.starts_from is not None:
            claimed = {window for event in events for window in event}
            windows = range(step.starts_from, len(seen))
            events.append([w for w in windows if seen[w] == "e" and w not in claimed])
    return events


@pytest.mark.parametrize(
    ("confirm", "letters", "expected"),
    [
        ((1, 1), "qeeqe", [[1, 2], [4]]),
        ((1, 1), "e" + "v" * 300 + "e", [[0, 301]]),
        ((1, 1), "ee|ee", [[0, 1], [2, 3]]),
        ((1, 1), "e|ve", [[0], [2]]),
        ((2, 3), "eqqeqqe", []),
        ((2, 3), "qeqeqq", [[1, 3]]),
        ((2, 3), "qe|eq", []),
        ((2, 3), "qe|ee", [[2, 3]]),
    ],
)
def test_worked_examples(confirm, letters, expected):
    assert merged(letters, Confirm(*confirm)) == expected


@pytest.mark.parametrize("seed", range(20))
def test_a_gap_is_like_two_recordings(seed):
    rng = random.Random(seed)
    of = rng.randint(1, 6)
    confirm = Confirm(rng.randint(1, of), of)
    before, after = ("".join(rng.choices("eqv", [4, 3, 1], k=30)) for _ in range(2))
    later = [[window + 30 for window in event] for event in merged(after, confirm)]
    assert merged(f"{before}|{after}", confirm) == merged(before, confirm) + later


def test_gaps():
    first = timed(0, 100, 109)
    assert not has_gap(first, timed(1, 150, 159))
    assert has_gap(first, timed(1, 110, 5000))  # The pause lies inside the window.
    assert has_gap(first, timed(1, 0, 9))  # The clock started again.
    # A center's first window after void rounds reaches back to its last sum.
    assert not has_gap(first, timed(50, 109, 609))
    assert not has_gap(timed(50, 109, 609), timed(51, 609, 619))
    assert not has_gap(first, Verdict(window=1, sensors=3, samples=10))
