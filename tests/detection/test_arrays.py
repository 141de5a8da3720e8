import dataclasses
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import hushsense
from hushsense import InputError, detect
from hushsense.simulation.scenario import Scenario


def noise(sensors=8, window=500, seed=0):
    return -103 + 10 * np.log10(np.random.default_rng(seed).exponential(size=(sensors, window)))


def papers_statistic(readings, span, bits):
    """The paper's equation for d̃, in exact fractions."""
    total = np.zeros(128, dtype=object)
    for row in readings:
        counts, _ = np.histogram(row.clip(-130, -60), 128, (-130, -60))
        total += [round((n / len(row)) ** 0.5 * 2**bits / span) for n in counts.tolist()]
    return float(len(readings) ** 2 - sum(Fraction(span * x, 2**bits) ** 2 for x in total))


@pytest.mark.parametrize(("sensors", "span"), [(3, 4), (7, 8), (8, 16)])
def test_paper_preset_gives_the_papers_statistic_to_the_last_bit(sensors, span):
    readings = noise(sensors)
    assert detect(readings, preset="paper").statistic == papers_statistic(readings, span, 13)


@pytest.mark.parametrize(("span", "bits"), [(9, 13), (11, 20), (1000, 40), (9, 62)])
def test_any_span_and_bits(span, bits):
    result = detect(noise(), preset="paper", span=span, bits=bits)
    assert result.statistic == pytest.approx(papers_statistic(noise(), span, bits), abs=1e-11)


@pytest.mark.parametrize(
    "masks",
    [{}, {"scheme": "secagg"}, {"cipher": "mlkem768-x25519"}, {"cipher": "rsa-oaep"}],
    ids=str,
)
@pytest.mark.parametrize("readings", [noise(3), np.full((3, 50), -90.0)], ids=["noise", "one bin"])
def test_masks_change_nothing(readings, masks):
    assert detect(readings, **masks) == detect(readings, scheme="clear")


def test_a_large_group_uses_secagg_and_gets_the_same_result():
    assert detect(noise(40, 50)) == detect(noise(40, 50), scheme="clear")


@pytest.mark.parametrize("choices", [{}, {"preset": "paper", "span": 9}, {"alpha": 0.99}])
def test_readings_that_all_agree_are_quiet(choices):
    result = detect(np.full((8, 50), -90.0), **choices)
    assert (result.event, result.pvalue) == (False, 1.0)


def test_a_fixed_threshold_is_reached_inclusively_and_has_no_pvalue():
    statistic = detect(noise()).statistic
    at, above = (detect(noise(), threshold=g) for g in (statistic, np.nextafter(statistic, 9)))
    assert (at.event, above.event, at.pvalue) == (True, False, None)


def test_result_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        detect(noise()).event = True


def test_false_alarms_with_bins_fitted_to_each_window():
    windows = np.random.default_rng(0).lognormal(size=(1500, 4, 60))
    pvalues = np.array([detect(window, scheme="clear").pvalue for window in windows])
    assert 0.025 < np.mean(pvalues <= 0.05) < 0.075


@pytest.mark.parametrize(("model", "behind"), [("additive", -0.03), ("physical", 0.12)])
def test_detection_keeps_up_with_kruskal_wallis(model, behind):
    rng, scenario = np.random.default_rng(0), Scenario(noise=model)
    ours, theirs = [], []
    places = zip(scenario.draw_layouts(rng, 250, 8), scenario.draw_sources(rng, 250), strict=True)
    for place in places:
        readings = scenario.draw_readings(rng, scenario.received_dbm(rng, *place), 500, on=True)
        ours.append(detect(readings, scheme="clear").event)
        theirs.append(stats.kruskal(*readings).pvalue <= 0.01)
    assert np.mean(ours) > np.mean(theirs) - behind


def test_brief_bursts_at_one_sensor_are_detected():
    readings = noise()
    readings[0, ::25] = -75
    assert detect(readings).event


def test_a_short_sensor_sits_out():
    readings = list(noise(5))
    readings[1] = readings[1][:100] + 50
    with pytest.warns(UserWarning, match="would have been missed"):
        result = detect(readings, range=(-130, -60))
    alone = detect(readings[:1] + readings[2:], range=(-130, -60))
    assert (result.absent, result.sensors, result.samples) == ((1,), 4, 500)
    assert result.pvalue == pytest.approx(alone.pvalue)


def test_a_missing_reading_costs_the_others_only_one():
    readings = noise()
    readings[3, 9] = np.nan
    result = detect(readings)
    assert (result.sensors, result.samples) == (8, 499)


def test_many_readings_outside_the_range_are_warned_of():
    with pytest.warns(UserWarning, match="outside the range"):
        detect(noise(), range=(-100, -60))


def test_another_diameter_function():
    def widest_gap(types):
        return np.ptp(types, axis=0).max()

    readings = [[0] * 9 + [1], [0] * 2 + [1] * 8]
    result = detect(readings, bins=2, range=(0, 1), diameter=widest_gap, alpha=0.002)
    assert result.statistic == pytest.approx(0.7)
    assert result.pvalue == pytest.approx(stats.fisher_exact([[9, 1], [2, 8]]).pvalue, abs=0.003)
    assert not result.event
    assert detect(readings, bins=2, range=(0, 1), diameter=widest_gap, threshold=0.6).event
    with pytest.raises(InputError, match="only the Hellinger diameter"):
        detect(readings, diameter=hushsense.hellinger_diameter, scheme="zms")


@pytest.mark.parametrize(
    ("samples", "choices", "cause"),
    [
        ([[1, 2, 3]], {}, "at least 2 sensors"),
        ([], {}, "at least 2 sensors"),
        ([[], []], {}, "at least 2 sensors"),
        ([1, 2, 3], {}, "flat array"),
        (3, {}, "one array"),
        ([["a", "b"], [1, 2]], {}, "real numbers"),
        ([[1j, 2], [1, 2]], {}, "real numbers"),
        (noise(), {"alpha": 0}, "false-alarm rate"),
        (noise(), {"alpha": np.nan}, "false-alarm rate"),
        (noise(), {"bins": 2.5}, "whole number"),
        (noise(), {"range": 3}, "two numbers"),
        (noise(), {"threshold": -1}, "threshold"),
        (noise(), {"scheme": "other"}, "no scheme"),
        (noise(), {"cipher": "other"}, "cipher"),
        (noise(), {"preset": "other"}, "no preset"),
        (noise(), {"baseline": noise(3)}, "3 sensors"),
        (noise(), {"baseline": noise(8, 2)}, "too short"),
    ],
)
def test_bad_input_names_its_cause(samples, choices, cause):
    with pytest.raises(InputError, match=cause):
        detect(samples, **choices)
