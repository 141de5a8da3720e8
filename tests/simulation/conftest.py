import pytest

from hushsense.cli import simulation_options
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


@pytest.fixture
def unrendered(monkeypatch):
    """Rendering takes longer than a small simulation, so only tests of the picture pay for it."""
    monkeypatch.setattr(simulation_options, "save_figure", lambda figure, path: None)
