"""Seeded rounds of protocol 2 under faults, each checked against the sum in the clear.

    python benchmarks/aggregation_faults.py [--rounds 100000] [--seed 0]

Messages are lost, delayed, repeated and reordered, parties die and restart, and session keys are
renewed mid-round. A fifth of the rounds are calibrations. A wrong result or a hang ends the run.
"""

import argparse
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from tests.protocol.faults import check_rounds, faulty_group

CASES = [  # The share of the rounds, the scheme, the sensors and other settings.
    (0.35, "zms", 3, {"reveal": "statistic"}),
    (0.10, "zms", 5, {"reveal": "statistic", "bits": 40}),
    (0.20, "zms", 4, {}),
    (0.30, "secagg", 4, {}),
    (0.05, "secagg", 8, {"neighbours": 4}),
]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=100_000)
    parser.add_argument("--seed", type=int, default=0)
    options, everything = parser.parse_args(), Counter()
    for place, (share, scheme, sensors, settings) in enumerate(CASES):
        group, rounds = faulty_group(scheme, sensors, 2, **settings), round(share * options.rounds)
        seen = check_rounds(group, f"{options.seed} {place}", rounds)
        counts = {"exact": seen["exact"], "void": seen["void"]}
        counts["center died"] = rounds - sum(counts.values())
        print(f"{scheme}, {sensors} sensors, {settings or 'defaults'}: {counts}", flush=True)
        everything.update(counts)
    print(f"{everything.total():,} rounds, none wrong and none hung: {dict(everything)}")
    print(f"{time.process_time():.0f} s of CPU")


if __name__ == "__main__":
    main()
