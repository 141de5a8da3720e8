"""Every round ends exact or void, whatever the network and the parties do."""

import itertools

import pytest

from hushsense.protocol import Kind
from tests.protocol.faults import ROUTINE, check_rounds, faulty_group


@pytest.mark.parametrize("protocol", [1, 2])
@pytest.mark.parametrize(
    ("scheme", "sensors", "neighbours", "rounds"),
    [
        ("zms", 3, None, 1500),
        ("zms", 5, None, 400),
        ("secagg", 4, None, 1500),
        ("secagg", 8, 4, 400),
    ],
)
def test_every_round_ends_exact_or_void(scheme, sensors, neighbours, rounds, protocol):
    reveal = "statistic" if (protocol, sensors) == (2, 3) else "sum"
    group = faulty_group(scheme, sensors, protocol, neighbours=neighbours, reveal=reveal)
    seen = check_rounds(group, sensors, rounds)
    requests = [Kind(kind) for kind in range(1, 2 * group.masking.phases, 2)]
    expected = [*itertools.product(["sensor killed", "center killed"], requests), *ROUTINE, "void"]
    assert all(seen[what] for what in expected), seen
    assert seen["exact"] > rounds / 3
