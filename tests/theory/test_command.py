import pytest

from hushsense.theory import tradeoff
from tests.theory import binary

PAIR = ("exponents", "--sensors", 2, "--alphabet", 2, "--d0", 0, "--d1", 0.5)


def test_json_holds_the_exponents_of_the_chosen_kind(run):
    (joint,) = run(*PAIR, "--json").records
    (independent,) = run(*PAIR, "--independent", "--exponent", 0.2, "--json").records
    assert joint["alpha_max"] == pytest.approx(binary.joint_alpha(0.5))
    assert "gamma" not in joint
    assert independent["alpha_max"] == pytest.approx(binary.paper_alpha(0.5))
    assert binary.paper_alpha(independent["gamma"]) == pytest.approx(0.2)
    assert 0 < independent["beta_diameter"] < independent["beta_optimal"]


def test_infinity_is_null_in_json_and_inf_in_the_table(run):
    (record,) = run(*PAIR, "--exponent", 0, "--json").records
    assert (record["gamma"], record["beta_diameter"], record["beta_optimal"]) == (0, None, None)
    outcome = run(*PAIR, "--exponent", 0)
    assert outcome.out.splitlines()[-1].split()[:2] == ["beta_optimal", "inf"]
    assert "all joint distributions" in outcome.err


@pytest.mark.parametrize("d1", [0.5, 2])
def test_the_plot_has_labelled_axes_and_a_legend(run, tmp_path, monkeypatch, d1):
    monkeypatch.setattr(tradeoff, "CURVE_POINTS", 2)
    path = tmp_path / "trade-off.svg"
    outcome = run(*PAIR, "--d1", d1, "--exponent", 1, "--plot", path, "--json")
    assert (outcome.status, len(outcome.records)) == (0, 1)
    for text in ("False-alarm exponent", "bits a reading", "Hoeffding test", "diameter test"):
        assert text in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--sensors", 1), "sensors must be"),
        (("--alphabet", -2), "alphabet must be"),
        (("--sensors", 5, "--alphabet", 3), "≤ 81"),
        (("--sensors", 10**30, "--alphabet", 10**30), "≤ 81"),
        (("--sensors", 8, "--alphabet", 128, "--independent"), "≤ 36"),
        (("--d0", 0.5), "less than d1"),
        (("--d0", -1), "d0 must be"),
        (("--d1", "nan"), "d1 must be"),
        (("--d1", 2.001), "at most 2"),
        (("--exponent", "inf"), "--exponent must be"),
        (("--exponent", -0.1), "--exponent must be"),
        (("--plot", "curve.txt"), "picture type"),
    ],
)
def test_impossible_settings_are_refused(run, flags, message):
    outcome = run(*PAIR, *flags)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
