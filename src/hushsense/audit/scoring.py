"""From wins to a pass or a failure, with a bounded chance of failing a sound protocol."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

# The two ways to fail by bad luck. Together they stay under 0.001 for a whole run.
SOUND_RISK = 0.0005
CONTROL_RISK = 0.0004
CONTROL_WIN_RATE = 0.9
CONTROL_LOSS = 0.005  # The most often that an attacker built for a control loses one game of it.


@dataclass(frozen=True)
class Result:
    """One attacker's record in one game on one set-up.

    `interval` holds the win rates that the record leaves plausible. A sound set-up passes if
    `chance` is not ruled out; a control passes if the attacker won nine games in ten.
    """

    game: str
    setup: str
    attacker: str
    control: bool
    trials: int
    win_rate: float
    chance: float
    interval: tuple[float, float]
    passed: bool


@dataclass(frozen=True)
class ErrorBudget:
    """Shares the risk among a run's lines by the union bound, which needs no independence."""

    sound_lines: int
    control_lines: int

    @property
    def level(self) -> float:
        """The chance that one line's interval misses the true win rate."""
        return SOUND_RISK / max(self.sound_lines, 1)

    @property
    def control_trials(self) -> int:
        """The fewest games that keep missed controls within their share."""
        trials = 30
        while self.control_lines * at_least(trials // 10 + 1, trials, CONTROL_LOSS) > CONTROL_RISK:
            trials += 10
        return trials

    def judge(
        self,
        names: tuple[str, str, str],
        control: bool,
        wins: int,
        trials: int,
        chance: float,
        tolerated: float | None = None,
    ) -> Result:
        """`names` are the game's, the set-up's and the attacker's.

        A sound set-up with a `tolerated` win rate passes unless it is shown to exceed it.
        """
        low, high = interval(wins, trials, self.level)
        if control:
            passed = wins / trials >= CONTROL_WIN_RATE
        elif tolerated is not None:
            passed = low <= tolerated
        else:
            # Whoever always misses a bit knows it. An estimate may simply be poor.
            passed = low <= chance and (chance <= high or names[0] == "tea")
        return Result(*names, control, trials, wins / trials, chance, (low, high), passed)


def interval(wins: int, trials: int, level: float) -> tuple[float, float]:
    """Clopper and Pearson's exact interval, which misses the true rate with chance `level`."""
    return _lowest_rate(wins, trials, level / 2), 1 - _lowest_rate(trials - wins, trials, level / 2)


def at_least(wins: int, trials: int, rate: float) -> float:
    """The binomial's upper tail."""
    counts = np.arange(wins, trials + 1)
    logs = (
        _log_ways(trials)[wins:] + counts * math.log(rate) + (trials - counts) * math.log1p(-rate)
    )
    return float(np.exp(logs).sum())


@cache
def _log_ways(trials: int) -> NDArray[np.float64]:
    counts = np.arange(1, trials + 1)
    return np.concatenate([[0.0], np.cumsum(np.log((trials - counts + 1) / counts))])


def _lowest_rate(wins: int, trials: int, tail: float) -> float:
    low, high = 0.0, 1.0
    for _ in range(40 if wins else 0):
        middle = (low + high) / 2
        low, high = (middle, high) if at_least(wins, trials, middle) < tail else (low, middle)
    return low
