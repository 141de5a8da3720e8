"""The cost of one masked sum of 128 bins, beside Flower's SecAgg+ and packed Paillier.

    python benchmarks/aggregation.py [--flower PYTHON] [--quick]

CPU time is that of all parties together, in one process, encoding included. Bytes are those one
sensor sends and receives. All three systems add 32-bit words, and every sum is checked.
Rounds are of protocol 2, unless a line says otherwise.
Flower pins an older `cryptography`, so it gets an environment of its own under build/.
"""

import argparse
import json
import multiprocessing
import os
import random
import resource
import subprocess
import sys
import time
import timeit
import venv
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from statistics import median

import numpy as np
import phe
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from hushsense.protocol import FUSION, FusionMachine, Kind, LocalNetwork, run_round

BINS, BITS = 128, 32
FLOWER = "flwr==1.42.0"
HERE = Path(__file__).resolve().parent
REPLIES = [Kind.ANSWER, Kind.SHARES, Kind.REPORT, Kind.CONFIRM, Kind.REVEAL]
cpu = time.process_time


@dataclass
class Cost:
    label: str
    sensors: int
    cpu: float  # Seconds a round.
    bytes: float
    first: float | None = None  # The first round also agrees on the keys of each pair.
    floor: float | None = None  # The public-key operations of a round, timed alone.
    phases: Counter | None = None
    memory: int | None = None


def roots(sensors, seed=0):
    types = np.random.default_rng(seed).dirichlet(np.ones(BINS), sensors)
    return np.rint(np.sqrt(types) * 2 ** (BITS - sensors.bit_length())).astype(np.uint64)


class Meter:
    """A tap that counts bytes, charges CPU time to each kind of message, and loses replies."""

    def __init__(self, plan):
        self.plan, self.bytes, self.phases = plan, 0, Counter()
        self.kind, self.since = Kind.ANSWER, cpu()

    def __call__(self, sender, to, data):
        self.bytes += len(data)
        if data[1] != self.kind:
            self.charge(Kind(data[1]))
        return to != FUSION or data[1] < self.plan.get(sender, 255)

    def charge(self, next_kind=None):
        self.phases[self.kind] += cpu() - self.since
        self.kind, self.since = next_kind, cpu()


def public_key_floor(scheme, sensors, degree):
    """Seconds for a round's public-key operations, without dropouts."""

    def unit(operation):
        return median(timeit.repeat(operation, timer=cpu, number=100, repeat=5)) / 100

    key = X25519PrivateKey.generate()
    public = key.public_key()
    if scheme == "zms":  # Its session keys serve many rounds.
        return None
    return sensors * (unit(X25519PrivateKey.generate) + degree * unit(lambda: key.exchange(public)))


def hushsense(scheme, sensors, neighbours=None, rounds=1, vanishing=0.0, protocol=2):
    options = {"scheme": scheme, "neighbours": neighbours, "protocol": protocol}
    network = LocalNetwork(sensors, bits=BITS, length=BINS, **options)
    network.parties()
    degree, rng, meters = len(network.group.graph.neighbours(0)), random.Random(0), []
    for number in range(rounds + 1):
        vectors = roots(sensors, number)
        leavers = rng.sample(range(sensors), round(vanishing * sensors))
        meter = Meter({sensor: rng.choice(REPLIES) for sensor in leavers})
        outcome = network.sum(dict(enumerate(vectors)), meter)
        meter.charge()
        expected = [i for i in range(sensors) if meter.plan.get(i, 255) > Kind.REPORT]
        assert list(outcome.counted) == expected, outcome.reason
        assert np.array_equal(outcome.total, vectors[expected].sum(axis=0))
        meters.append(meter)
    first, *later = meters
    typical = sorted(later, key=lambda meter: meter.phases.total())[len(later) // 2]
    return Cost(
        f"{scheme}, {degree} neighbours"
        + f", {vanishing:.0%} vanish" * bool(vanishing)
        + ", protocol 1" * (protocol == 1),
        sensors,
        typical.phases.total(),
        typical.bytes / sensors,
        first.phases.total(),
        None if vanishing or protocol == 1 else public_key_floor(scheme, sensors, degree),
        typical.phases,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024),
    )


def hiding_ratio(sensors, bins, bits, channels=1, rounds=101):
    """CPU of a round that hides the sum, with weights and noise, over one that shows it."""
    options = {"bits": bits, "length": bins, "scheme": "zms", "weights": [1] * bins}
    networks = [LocalNetwork(sensors, reveal=reveal, **options) for reveal in ("sum", "statistic")]
    vectors = np.random.default_rng(0).integers(2**bits // sensors, size=(sensors, channels, bins))
    noise = dict.fromkeys(range(sensors), lambda _: np.ones((channels, 2), int))
    seconds = np.empty((rounds, 2))
    for number, place in np.ndindex(seconds.shape):  # In turns, so that both meet the same load.
        center, machines = networks[place].parties(channels * bins)
        weights = options["weights"] if place else None
        start, fusion = cpu(), FusionMachine(center, number, weights=weights)
        outcome = run_round(fusion, machines, dict(enumerate(vectors)), noise=noise)
        seconds[number, place] = cpu() - start
    squares = (vectors.sum(axis=0).astype(object) ** 2).sum(axis=1)
    assert outcome.statistics.squared_norms == (squares + sensors).tolist()
    return float(np.median(seconds[:, 1] / seconds[:, 0]))


def version_ratio(sensors, rounds=5):
    """CPU and bytes of a secagg round of protocol 2 over one of protocol 1, taken in turns."""
    options = {"bits": BITS, "length": BINS, "scheme": "secagg"}
    networks = [LocalNetwork(sensors, protocol=version, **options) for version in (1, 2)]
    vectors, costs = dict(enumerate(roots(sensors))), np.empty((rounds + 1, 2, 2))
    for number, place in np.ndindex(rounds + 1, 2):
        start, meter = cpu(), Meter({})
        assert not networks[place].sum(vectors, meter).void
        costs[number, place] = cpu() - start, meter.bytes
    return np.median(costs[1:, 1] / costs[1:, 0], axis=0)


def in_new_process(*case):
    """So that the peak memory is this case's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(hushsense, *case).result()


def paillier(sensors):
    """Sensors encrypt packed words to one key. Whoever holds that key could read each report."""
    public, private = phe.generate_paillier_keypair(n_length=2048)
    step, vectors = (2048 - 1) // BITS * (BITS // 8), roots(sensors)
    start, total = cpu(), [1] * -(-BINS * BITS // 8 // step)
    for vector in vectors:
        data = vector.astype("<u4").tobytes()
        for part in range(len(total)):
            plain = int.from_bytes(data[part * step : (part + 1) * step], "little")
            total[part] = total[part] * public.raw_encrypt(plain) % public.nsquare
    data = b"".join(private.raw_decrypt(part).to_bytes(step, "little") for part in total)
    elapsed = cpu() - start
    assert np.array_equal(np.frombuffer(data, "<u4")[:BINS], vectors.sum(axis=0))
    arithmetic = "gmpy2" if phe.util.HAVE_GMP else "no gmpy2"
    return Cost(f"Paillier 2048, packed, {arithmetic}", sensors, elapsed, 512 * len(total))


def flower_environment():
    folder = HERE.parent / "build" / "flower"
    python, ready = folder / "bin" / "python", folder / FLOWER
    if not ready.exists():
        print(f"Installing {FLOWER} in {folder}", file=sys.stderr)
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", FLOWER], check=True)
        ready.touch()
    return python


def flower(python, sensors, shares, threshold, rounds):
    command = [
        python,
        HERE / "aggregation_flower.py",
        *map(str, (sensors, shares, threshold, rounds)),
    ]
    quiet = os.environ | {"FLWR_TELEMETRY_ENABLED": "0", "OPENBLAS_NUM_THREADS": "1"}
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, env=quiet).stdout
    runs = [json.loads(line) for line in output.splitlines()]
    label = f"Flower {runs[0]['version']}, {shares - 1} neighbours"
    return Cost(label, sensors, median(run["cpu"] for run in runs), runs[0]["bytes"])


def show(cost):
    times = (cost.cpu, cost.first, cost.floor)
    cells = "".join(f"{1e3 * value:>12,.1f}" if value else " " * 12 for value in times)
    print(f"{cost.sensors:>7,}  {cost.label:<38}{cells}{cost.bytes / 1e3:>13.1f}", flush=True)
    return cost


def show_phases(cost):
    """A request is handled by sensors, and a reply by the center."""
    share = {kind: seconds / cost.cpu for kind, seconds in cost.phases.items()}
    floor = (cost.floor or 0) / cost.cpu
    print(
        f"{cost.sensors:>7,}  {cost.label}: public keys {floor:.0%} of the round. "
        f"Sensors: deal {share[Kind.ROSTER]:.0%}, mask {share[Kind.RELAY]:.0%}, the rest "
        f"{sum(share.get(kind, 0) for kind in (Kind.INVITE, Kind.SURVIVORS, Kind.CONFIRMED)):.0%}. "
        f"Center: {sum(share.get(kind, 0) for kind in REPLIES):.0%}."
    )


def judge(what, value, target, met):
    print(f"  {'met   ' if met else 'MISSED'}  {what}: {value} (target: {target})")


def compare(ours, theirs, least):
    ratio, what = theirs.cpu / ours.cpu, f"{ours.sensors} sensors, {ours.label}"
    value = f"{ratio:.0f} times less CPU; {theirs.cpu / ours.first:.0f} in the first round"
    judge(what, value, least, ratio >= least)


def large_fleets():
    small = show(in_new_process("secagg", 1_000, 20, 3))
    large = show(in_new_process("secagg", 10_000, 20))
    return small, large, show(in_new_process("secagg", 10_000, None, 1, 0.1))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--flower", metavar="PYTHON", help=f"a Python that has {FLOWER}")
    parser.add_argument(
        "--quick", action="store_true", help="leave out Paillier and 10,000 sensors"
    )
    options = parser.parse_args()
    python = options.flower or flower_environment()

    print(f"sensors  {'system':<38}{'CPU ms':>12}{'first round':>12}{'floor':>12}  kB a sensor")
    eight = [show(hushsense(scheme, 8, rounds=51)) for scheme in ("zms", "secagg")]
    flower_eight = show(flower(python, 8, 8, 5, rounds=5))
    show(hushsense("zms", 8, rounds=51, protocol=1))
    hundred = show(hushsense("secagg", 100, 20, rounds=15))
    show(hushsense("secagg", 100, 20, rounds=5, vanishing=0.1))
    flower_hundred = show(flower(python, 100, 21, 11, rounds=1))
    for sensors in () if options.quick else (8, 100):
        show(paillier(sensors))
    fleets = None if options.quick else large_fleets()

    print("\nWhere the time goes")
    for cost in [*eight, hundred, *(fleets or ())[1:2]]:
        show_phases(cost)

    print("\nTargets, against Flower in this run")
    for cost in eight:
        compare(cost, flower_eight, 25)
    compare(hundred, flower_hundred, 80)
    ratio = flower_hundred.bytes / hundred.bytes
    judge("100 sensors", f"{ratio:.1f} times fewer bytes", 4, ratio >= 4)
    seconds, size = version_ratio(1_000, 3 if options.quick else 7)
    print(f"  1,000 sensors, protocol 2 over 1: {seconds:.2f} times the CPU, {size:.2f} the bytes")
    for case in [(3, 4, 23), (8, 4, 25), (32, 4, 27), (8, 16, 16), (8, 4, 25, 40), (8, BINS, BITS)]:
        what = "Hiding the sum: {} sensors, {} bins, {} bits, {} channels".format(*case, 1)
        judge(what, f"{(ratio := hiding_ratio(*case)):.2f} times the CPU", 1.3, ratio <= 1.3)
    if fleets:
        small, large, default = fleets
        each = [1e3 * cost.cpu / cost.sensors for cost in (hundred, small, large)]
        value = "{:.2f}, {:.2f} and {:.2f} ms".format(*each)
        what = "CPU a sensor at 100, 1,000 and 10,000, with 20 neighbours"
        judge(what, value, "flat, read as under 1.5 times the first", max(each) < 1.5 * each[0])
        value = f"exact, in {default.memory / 1e9:.2f} GB"
        judge(f"10,000 sensors, {default.label}", value, "under 4 GB", default.memory < 4e9)


if __name__ == "__main__":
    main()
