from contextlib import ExitStack, closing

import pytest

from hushsense.monitoring.history import History


@pytest.fixture
def db(tmp_path):
    return tmp_path / "history.db"


@pytest.fixture
def open_history():
    with ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(closing(History(*args, **options)))
