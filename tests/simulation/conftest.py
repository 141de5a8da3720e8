import pytest

from hushsense.simulation.trials import Workers


@pytest.fixture(scope="session")
def workers():
    with Workers(2) as pool:
        yield pool


@pytest.fixture
def in_scratch(tmp_path, monkeypatch):
    """Commands write their picture to the current folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path
