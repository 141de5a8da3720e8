"""The set-ups that the games are played on: sound ones, and controls with one thing broken."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from hushsense.audit import broken
from hushsense.protocol import CIPHERS, Cipher
from hushsense.protocol.ring import Random


@dataclass(frozen=True)
class Setup:
    """The honest sensors come first, and the first two of them hold the challenge."""

    name: str
    scheme: str = "zms"
    honest: int = 2
    colluders: int = 2
    neighbours: int | None = None
    vanish_early: tuple[int, ...] = ()  # After dealing their shares.
    vanish_late: tuple[int, ...] = ()  # After reporting.
    late: tuple[int, ...] = ()  # Their reports come after the center has given them up.
    cipher_name: str = "x25519"
    # What a control breaks.
    control: str | None = None
    cipher: Cipher | None = None
    random: Callable[[], Random] | None = None  # Makes one honest sensor's source of masks.
    forgetful: bool = False  # Honest sensors answer again whatever they are asked twice.

    @property
    def counted(self) -> list[int]:
        """The honest sensors whose types enter the sum."""
        return [k for k in range(self.honest) if k not in self.vanish_early + self.late]


def _control(setup: Setup, control: str, **fault: object) -> Setup:
    name = f"{setup.name.partition(',')[0]}, {control}"
    return replace(setup, name=name, control=control, **fault)  # type: ignore[arg-type]


ZMS = Setup("zms, 2 honest of 4")
_SECAGG = Setup("secagg", "secagg", honest=3, colluders=1)
_LATE = Setup("secagg, late report", "secagg", honest=4, colluders=1, late=(2,))
_DROPOUTS = Setup(
    "secagg, dropouts", "secagg", 6, 1, neighbours=4, vanish_early=(2,), vanish_late=(3,)
)

_TRANSPARENT = broken.TransparentCipher()
_ZMS_CONTROLS = (
    _control(ZMS, "transparent-cipher", cipher=_TRANSPARENT),
    _control(ZMS, "reused-masks", random=broken.reused_masks),
    _control(ZMS, "small-seed", random=broken.small_seed),
    _control(ZMS, "narrow-masks", random=broken.narrow_masks),
    _control(ZMS, "repeated-round", forgetful=True),
)
_CPA = (
    *(Setup(name, cipher_name=name) for name in CIPHERS),
    _control(Setup("x25519"), "transparent-cipher", cipher=_TRANSPARENT),
    _control(Setup("x25519"), "deterministic-cipher", cipher=broken.DeterministicCipher()),
)

GAMES: dict[str, tuple[Setup, ...]] = {
    "cpa": _CPA,
    "multi-cpa": _CPA,
    "tda": (
        ZMS,
        _DROPOUTS,
        _LATE,
        _control(ZMS, "one-honest-sensor", honest=1),
        *_ZMS_CONTROLS,
        _control(_SECAGG, "one-honest-sensor", honest=1, colluders=2),
        _control(replace(_SECAGG, honest=4), "transparent-cipher", cipher=_TRANSPARENT),
        _control(_SECAGG, "small-seed", random=broken.small_seed),
        _control(_SECAGG, "repeated-round", forgetful=True),
        _control(_LATE, "second-survivor-list", forgetful=True),
    ),
    "tea": (Setup("zms, 3 honest of 4", honest=3, colluders=1), *_ZMS_CONTROLS),
}
