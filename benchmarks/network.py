"""Round time and sensor memory, with a real process for each party on loopback.

    python benchmarks/network.py [--rounds 10000]

Every verdict and every sensor's state is synced to disk, as in a deployment.
"""

import argparse
import contextlib
import itertools
import json
import subprocess
import threading
import time

import numpy as np
from loopback import cpu_seconds, field_of, megabytes

WINDOW = 500
SPARE = 100  # Rounds that keep the parties alive until they have been measured.


def lines(seed, windows, window=WINDOW):
    readings = np.random.default_rng(seed).normal(size=(windows, window))
    return ["".join(f"{value:.3f}\n" for value in row).encode() for row in readings.tolist()]


def watch(center, sensors, rounds):
    """Returns when each verdict came, after printing the sensors' memory."""
    arrivals, sums, memory, cpu = [], 0, {}, []
    for number in range(1, rounds + 1):
        sums += json.loads(center.stdout.readline())["event"] is not None
        arrivals.append(time.perf_counter())
        if number in (rounds // 10, rounds // 2, rounds):
            memory[number] = np.mean([megabytes(sensor) for sensor in sensors])
            cpu.append(np.array([cpu_seconds(party) for party in (center, *sensors)]))
    each = 1000 * (cpu[-1] - cpu[0]) / (rounds - rounds // 10)
    peak = max(megabytes(sensor, "VmHWM") for sensor in sensors)
    course = ", ".join(f"{size:.1f} MB at round {number:,}" for number, size in memory.items())
    print(f"  {sums:,} of {rounds:,} rounds gave a verdict")
    print(f"  CPU a round: center {each[0]:.1f} ms, a sensor {each[1:].mean():.1f} ms")
    print(f"  a sensor's peak memory: {peak:.0f} MB (target: under 100)")
    print(f"  its memory: {course} (target: flat)")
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

        def feed():
            with contextlib.suppress(BrokenPipeError):
                for window, sensor in zip(itertools.cycle(windows), itertools.cycle(sensors)):
                    sensor.stdin.write(window)
                    time.sleep(0.001)

        threading.Thread(target=feed, daemon=True).start()
        watch(center, sensors, rounds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=10_000)
    rounds = parser.parse_args().rounds
    replayed("zms", rounds)
    replayed("secagg", max(rounds // 10, 20))
    live(rounds)
