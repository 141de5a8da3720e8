"""The attacks on the sum, against brute force and formulas, and the report made of them."""

import itertools
from collections import Counter

import numpy as np
import pytest

from hushsense.audit import leaks
from hushsense.protocol import LocalNetwork
from hushsense.stats import Binning, FixedPoint, choose_settings
from tests.audit.test_games import KEYS


def field(fraction_bits=12, bins=16, window=500):
    return leaks.SimulatedField(
        Binning(bins, -130, -60), FixedPoint(16, 4 + fraction_bits), window, 0
    )


def uniquely_explained(windows, fraction_bits, most):
    """Brute force over three sensors' counts, in the bins where none exceeds `most`."""
    roots = np.rint(np.sqrt(np.arange(most + 1) / 500) * 2**fraction_bits).astype(int)
    triples = np.array(list(itertools.combinations_with_replacement(range(most + 1), 3)))
    ways = Counter(roots[triples].sum(axis=1).tolist())
    counts = windows[:3000].reshape(-1, 3, windows.shape[-1]).transpose(0, 2, 1).reshape(-1, 3)
    counts = counts[counts.any(axis=1) & (counts.max(axis=1) <= most)]
    return np.mean([ways[total] == 1 for total in roots[counts].sum(axis=1).tolist()])


@pytest.mark.parametrize(("fraction_bits", "share"), [(9, 0.22), (16, 0.63), (32, 0.90)])
def test_the_search_fixes_what_brute_force_does(fraction_bits, share, monkeypatch):
    monkeypatch.setattr(leaks, "_MOST_BINS_SEARCHED", 128)
    fine = field(fraction_bits, bins=128)
    brute = uniquely_explained(fine.pool.counts, fraction_bits, 40)
    assert brute == pytest.approx(share, abs=0.015)
    # Knowing which counts are likely in each bin rules out some of brute force's rivals.
    fixed, tried = leaks.fixed_counts(fine, 3)
    assert brute - 0.03 < fixed / tried < brute + 0.15


def test_a_sensor_in_bins_of_its_own_is_read_off_exactly():
    shares, blind = leaks.lone_sensor(field(), honest=7, signal_db=25)
    assert shares.mean() > 0.99
    assert blind.max() < 0.01


def test_a_crowd_hides_a_weak_lone_sensor():
    few, many = (leaks.lone_sensor(field(), honest, 3)[0].mean() for honest in (3, 1000))
    assert few > 0.9
    assert many < 0.6


def test_rounds_to_learn_a_distribution_grow_with_the_honest_sensors():
    """The noise of a difference of means is that of 2(H − 1) sensors over the rounds."""
    few, many = (leaks.coming_and_going(field(), honest, 6) for honest in (26, 401))
    assert 8 <= many[0] / few[0] <= 32
    assert few[1].mean() >= 0.9 > few[2]


def write_group(tmp_path, sensors=5, scheme="zms", **changes):
    group = LocalNetwork(sensors, bits=20, length=8, scheme=scheme).group
    settings = {"window": 50, "span": 16, "bits": 13, "rounding": "norm", "min_sensors": 3}
    path = tmp_path / "group.toml"
    path.write_text(group.replace(**settings | changes).to_text(), encoding="utf-8")
    return path


def test_the_report_covers_the_whole_group_and_its_smallest_round(run, tmp_path):
    arguments = ("audit", "--group", write_group(tmp_path), "--colluders", 2)
    outcome = run(*arguments, "--json")
    assert outcome.status == 0
    assert all(line.keys() >= KEYS for line in outcome.records)
    assert [(line["game"], line["sensors"], line["honest"]) for line in outcome.records] == [
        ("fixed-counts", 5, 3),
        ("lone-sensor", 5, 3),
        ("lone-sensor", 5, 3),
        ("coming-and-going", 5, 3),
        ("lone-honest", 3, 1),
    ]
    words = " ".join(run(*arguments).out.split())
    assert all(line["summary"] in words for line in outcome.records)
    assert "Raise min_sensors to at least 4" in words
    assert "enough for detection" not in words


def test_the_report_names_needless_precision(run, tmp_path):
    path = write_group(tmp_path, sensors=3, bits=40, rounding="nearest")
    lines = run("audit", "--group", path, "--json").records
    assert lines[0]["win_rate"] > 0.7
    assert "The default --bits is enough for detection" in lines[0]["summary"]
    assert "coming-and-going" not in [line["game"] for line in lines]  # Nobody may be absent.


def test_the_report_warns_of_more_colluders_than_secagg_was_sized_for(run, tmp_path):
    outcome = run("audit", "--group", write_group(tmp_path, scheme="secagg"), "--colluders", 4)
    assert "withstands at most 1 of its sensors colluding" in outcome.out
    assert "Only more honest sensors can help" in " ".join(outcome.out.split())


@pytest.mark.parametrize("colluders", [5, -1, 10**30])
def test_impossible_colluders_are_refused(run, tmp_path, colluders):
    outcome = run("audit", "--group", write_group(tmp_path), "--colluders", colluders)
    assert (outcome.status, outcome.out) == (2, "")
    assert "colluders" in outcome.err


def report_of(run, tmp_path, colluders=0, **changes):
    settings = {"window": 100, "reveal": "statistic", "calibration_windows": 200} | changes
    path = write_group(tmp_path, **settings)
    outcome = run("audit", "--group", path, "--colluders", colluders, "--json")
    assert outcome.status == 0
    assert all(line.keys() >= KEYS for line in outcome.records)
    return {(one["game"], one["signal_db"]): one for one in outcome.records if one["sensors"] == 5}


def test_the_numbers_of_a_scaled_group_give_distances_and_no_gain(run, tmp_path):
    usual = choose_settings(5, 100)
    point = {name: getattr(usual.fixed_point, name) for name in ("span", "bits", "rounding")}
    found = report_of(run, tmp_path, low=None, high=None, bins=usual.bins, **point)
    # With and without a sensor, the two numbers differ by its squared score, up to their noise.
    assert (
        found["recalibration", None]["win_rate"]
        > 0.9
        > 0.4
        > found["recalibration", None]["chance"]
    )
    assert found["naming", 3]["win_rate"] > 0.95
    assert found["coming-and-going", None]["win_rate"] < 0.75


def test_one_number_cannot_place_a_strong_signal_but_a_colluder_brings_back_the_sum(run, tmp_path):
    alone, helped = (report_of(run, tmp_path, count, bins=16) for count in (0, 1))
    assert alone["lone-sensor", 20]["win_rate"] < 0.6 < 0.95 < helped["lone-sensor", 20]["win_rate"]
    assert ("fixed-counts", None) in helped.keys() - alone.keys()
