import json
import os
from dataclasses import dataclass
from pathlib import Path

import pytest

from hushsense.cli import main

SHARED_DATA = Path(
    os.environ.get("HUSHSENSE_RECORDINGS") or Path(__file__).parents[2] / "shared" / "data"
)


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the real recordings are absent; HUSHSENSE_RECORDINGS names their folder")
    return SHARED_DATA


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def run(capsys, monkeypatch):
    """Run a command in this process, as the console script would."""
    monkeypatch.setenv("HUSHSENSE_TRACEBACK", "1")

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run
