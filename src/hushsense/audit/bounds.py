"""The paper's bounds on an attacker's advantage, given its advantage against the cipher."""

from numbers import Integral

from hushsense.errors import InputError


def tda_bound(sensors: int, colluders: int, bins: int, cpa_advantage: float) -> float:
    """The TDA lemma: 4(K − L − 1)|X| F_CPA bounds the chance of winning, less one half.

    >>> tda_bound(8, 2, 128, 2**-40) == 2560 * 2**-40
    True
    """
    if not all(isinstance(number, Integral) for number in (sensors, colluders, bins)):
        raise InputError("sensors, colluders and bins are counts. Give whole numbers.")
    if not 0 <= colluders <= sensors - 2:
        raise InputError(
            f"there is no bound for {colluders} colluders among {sensors} sensors. "
            "Give 0 or more colluders, and leave at least two sensors honest."
        )
    if bins < 1:
        raise InputError(f"bins is {bins}. Give 1 or more.")
    if not 0 <= cpa_advantage <= 0.5:
        raise InputError(f"cpa_advantage is {cpa_advantage}. An advantage lies from 0 to 0.5.")
    return 4.0 * (sensors - colluders - 1) * bins * cpa_advantage


def tea_bound(sensors: int, colluders: int, bins: int, cpa_advantage: float) -> float:
    """The theorem: 8(K − L − 1)|X| F_CPA bounds the lead over a guesser who knows the sum.

    A value of 1 or more promises nothing.

    >>> tea_bound(8, 2, 128, 2**-40) == 5120 * 2**-40
    True
    """
    return 2 * tda_bound(sensors, colluders, bins, cpa_advantage)
