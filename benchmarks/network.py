"""Round time and sensor memory, with a real process for each party on loopback.

    python benchmarks/network.py [--rounds 10000]

Every verdict and every sensor's state is synced to disk, as in a deployment.
"""

import argparse
import json
import subprocess
import time

import numpy as np
from loopback import cpu_seconds, field_of, megabytes

WINDOW = 500
SPARE = 100  # Rounds that keep the parties alive until they have been measured.


def lines(seed, windows, window=WINDOW):
    readings = np.random.default_rng(seed).normal(size=(windows, window))
    return ["".join(f"{value:.3f}\n" for value in row).encode() for row in readings.tolist()]


def watch(center, sensors, rounds, after_each=lambda number: None):
    """Returns when each verdict came, after printing the sensors' memory."""
    arrivals, sums, early = [], 0, None
    for number in range(rounds):
        sums += json.loads(center.stdout.readline())["event"] is not None
        arrivals.append(time.perf_counter())
        after_each(number)
        if number == rounds // 10:
            early = [megabytes(sensor) for sensor in sensors]
            spent = [cpu_seconds(party) for party in (center, *sensors)]
    growth = max(megabytes(sensor) - was for sensor, was in zip(sensors, early, strict=True))
    peak = max(megabytes(sensor, "VmHWM") for sensor in sensors)
    cpu = np.array([cpu_seconds(party) for party in (center, *sensors)]) - spent
    cpu *= 1000 / (rounds - 1 - rounds // 10)
    print(f"  {sums:,} of {rounds:,} rounds gave a verdict")
    print(f"  CPU a round: center {cpu[0]:.1f} ms, a sensor {cpu[1:].mean():.1f} ms")
    print(f"  a sensor's peak memory: {peak:.0f} MB (target: under 100)")
    print(f"  its growth from round {rounds // 10:,} to {rounds:,}: {growth:.1f} MB (target: flat)")
    return np.array(arrivals)


def replayed(scheme, rounds):
    print(f"8 sensors replaying files, {scheme}, {WINDOW} readings, 128 bins, back to back")
    with field_of(8, WINDOW, scheme=scheme, period=0.0, deadline=30.0) as field:
        for seed, name in enumerate(field.names):
            with (field.folder / f"{name}.csv").open("wb") as file:
                windows = lines(seed, 500)
                file.writelines(windows[n % len(windows)] for n in range(rounds + SPARE))
        center, url = field.start_center(rounds + SPARE)
        sensors = [field.start_sensor(name, f"{name}.csv", url) for name in field.names]
        # A round starts after the verdict before it, so the gap is never less than its time.
        gaps = 1000 * np.diff(watch(center, sensors, rounds))
    median, high = np.percentile(gaps, [50, 99])
    print(f"  start to verdict: median {median:.1f} ms (target: under 30), 99% {high:.1f} ms")


def live(rounds):
    print("3 sensors on pipes, zms, 100 readings, 128 bins, every 10 ms")
    with field_of(3, 100, period=0.01, deadline=30.0) as field:
        center, url = field.start_center(rounds + SPARE)
        pipes = {"stdin": subprocess.PIPE, "bufsize": 0}
        sensors = [field.start_sensor(name, "-", url, **pipes) for name in field.names]
        windows = lines(0, 500, 100)

        def feed(number):
            for at, sensor in enumerate(sensors):
                sensor.stdin.write(windows[(3 * number + at) % len(windows)])

        feed(-1)
        watch(center, sensors, rounds, feed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=10_000)
    rounds = parser.parse_args().rounds
    replayed("zms", rounds)
    replayed("secagg", max(rounds // 10, 20))
    live(rounds)
