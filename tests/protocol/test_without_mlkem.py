"""A machine whose OpenSSL is older than 3.5, as `cryptography`'s own check would find it."""

from pathlib import Path

import pytest
from cryptography.hazmat.backends.openssl.backend import backend

from hushsense.errors import InputError
from hushsense.protocol import Endpoint, GroupFile, Identity, PublicIdentity
from tests.protocol.parties import identity, make_group

HYBRID = "mlkem768-x25519"
SAMPLES = Path(__file__).parents[1] / "samples"


@pytest.fixture
def lose_mlkem(monkeypatch):
    return lambda: monkeypatch.setattr(type(backend), "mlkem_supported", lambda _: False)


def test_keys_and_a_group_are_made_beside_keys_that_hold_it(run, tmp_path, lose_mlkem):
    lose_mlkem()
    for name in ("a", "b", "center"):
        outcome = run("keygen", name, "--dir", tmp_path)
        assert (outcome.status, f"lacks {HYBRID}" in outcome.err) == (0, True)
    assert Identity.from_text((tmp_path / "a.key").read_text()).ciphers.keys() == {"x25519"}
    assert HYBRID in Identity.from_text((SAMPLES / "v1.key").read_text()).ciphers
    sensors = [tmp_path / "a.pub", tmp_path / "b.pub", SAMPLES / "v1.pub"]
    settings = ["--fusion", tmp_path / "center.pub", "--window", 20, "--range", 0, 1]
    assert run("group", "create", tmp_path / "g.toml", *sensors, *settings).status == 0


def test_asking_for_it_names_the_remedy_and_writes_nothing(run, tmp_path, lose_mlkem):
    lose_mlkem()
    outcome = run("keygen", "a", "--dir", tmp_path, "--cipher", HYBRID)
    assert (outcome.status, [*tmp_path.iterdir()]) == (2, [])
    assert "OpenSSL lacks" in outcome.err


def test_it_can_be_the_center_of_such_a_group_but_not_a_sensor(lose_mlkem):
    text, sensor = make_group(3, cipher=HYBRID).to_text(), identity(0, HYBRID)
    lose_mlkem()
    group = GroupFile.from_text(text)
    assert Endpoint(group, identity(-1)).index == -1
    with pytest.raises(InputError, match="OpenSSL lacks"):
        Endpoint(group, sensor)
    cut = PublicIdentity("a", sensor.key, {HYBRID: sensor.ciphers[HYBRID][1:]})
    with pytest.raises(InputError, match="damaged"):
        PublicIdentity.from_text(cut.to_text())
