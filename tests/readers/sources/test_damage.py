import pytest

from hushsense.errors import InputError
from hushsense.readers.options import ReadOptions
from hushsense.readers.sources import damage as module
from hushsense.readers.sources.damage import Damage, excerpt
from hushsense.readers.sources.source import Source
from hushsense.readers.stream import Notes
from tests.readers.helpers import write
from tests.readers.sources.test_pipes import Trickle


@pytest.fixture
def notes():
    return Notes()


@pytest.fixture
def in_file(tmp_path, notes):
    return Damage(Source(str(write(tmp_path, "1\n")), notes, ReadOptions()))


def tally(damage, kept, skipped, **kind):
    damage.keep(kept)
    for line in range(7, 7 + skipped):
        damage.skip(line, "is torn", **kind)


@pytest.mark.parametrize(("kept", "skipped"), [(5, 3), (36, 4), (9000, 1000)])
def test_some_damage_gives_one_warning(in_file, notes, kept, skipped):
    tally(in_file, kept, skipped)
    in_file.close()
    (note,) = notes
    assert note.endswith(f"{skipped:,} lines that could not be read: the first, line 7, is torn.")


@pytest.mark.parametrize(("kept", "skipped"), [(2, 3), (35, 4), (8999, 1000)])
def test_much_damage_is_refused(in_file, kept, skipped):
    tally(in_file, kept, skipped)
    with pytest.raises(InputError, match=f"line 7: is torn. In all, {skipped:,} of"):
        in_file.close()


def test_a_hopeless_file_is_refused_before_its_end(in_file):
    with pytest.raises(InputError, match="10,001 of"):
        tally(in_file, 5, 10**9)


def test_harmless_lines_are_only_counted(in_file, notes):
    tally(in_file, 1, 50, harmless=True)
    in_file.close()
    assert "skipped 50 lines" in notes[0]


def test_a_live_pipe_is_told_now_and_then_and_never_refused(monkeypatch, notes):
    Trickle(monkeypatch, [b"1\n"])
    damage = Damage(Source("-", notes, ReadOptions(), live=True))
    tally(damage, 1, 20_000)
    monkeypatch.setattr(module, "_REPORT_EVERY", -1)
    tally(damage, 0, 1)
    damage.close()
    assert [note.split()[3] for note in notes] == ["1", "10", "100", "1,000", "10,000", "20,001"]


def test_an_excerpt_shows_no_reading_and_no_control_character():
    assert excerpt("[R82XX] -59.67\x1b[2J") == r'"[R82XX] -##.##\x1b[#J"'
