"""Speed and memory of the readers: python benchmarks/readers.py [--quick]

Each figure comes from a fresh process that reads a file into windows. Times are CPU seconds,
the best of several runs, and leave out the imports. Needs pandas, and 1.2 GB of temporary space.
"""

import functools
import importlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SENSORS, WINDOW = 8, 500


def read_windows(path: str, fast: bool = True) -> None:
    from hushsense.readers.alignment.recording import open_recording

    with open_recording([path], fast=fast) as recording:
        for _ in recording.windows(WINDOW):
            pass


def child(reader: str, path: str) -> None:
    if reader == "pandas":
        from pandas import read_csv as read
    else:
        for module in (
            "hushsense.readers.alignment.recording",
            *["pyarrow.csv"] * path.endswith(".csv"),
        ):
            importlib.import_module(module)

        read = functools.partial(read_windows, fast=reader != "base")
    began = time.process_time()
    read(path)
    seconds = time.process_time() - began
    # Unlike getrusage, this does not inherit the parent's peak.
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    print(json.dumps([seconds, int(peak) * 1024 / 1e6]))


def measure(reader: str, path: Path, runs: int = 3) -> tuple[float, float]:
    command = [sys.executable, __file__, "--child", reader, str(path)]
    results = [json.loads(subprocess.check_output(command)) for _ in range(runs)]
    return min(seconds for seconds, _ in results), max(megabytes for _, megabytes in results)


def measure_in_turn(readers: list[str], path: Path) -> list[tuple[float, float]]:
    """The readers take turns, so that a busy spell on the machine slows them all alike."""
    rounds = [[measure(reader, path, runs=1) for reader in readers] for _ in range(5)]
    return [
        (min(seconds for seconds, _ in own), max(megabytes for _, megabytes in own))
        for own in zip(*rounds, strict=True)
    ]


def write_rows(path: Path, rows: int, header: str, template: str, values: int) -> None:
    """`template` holds {0} for the time, and {1}, {2}... for the readings."""
    generator = np.random.default_rng(0)
    readings = generator.normal(-90, 3, (10_000, values)).tolist()
    filled = [template.format("{0}", *row) for row in readings]
    with path.open("w") as file:
        file.write(header)
        for first in range(0, rows, len(filled)):
            times = np.datetime64("2024-01-01T00:00:00") + np.arange(first, first + len(filled))
            stamps = (stamp.replace("T", " ") for stamp in times.astype(str).tolist())
            file.writelines(map(str.format, filled, stamps))


def write_wide(path: Path, rows: int, digits: str = ".2f") -> None:
    sensors = range(1, SENSORS + 1)
    header = "time," + ",".join(f"s{at}" for at in sensors) + "\n"
    write_rows(
        path, rows, header, "{0}" + "".join(f",{{{at}:{digits}}}" for at in sensors) + "\n", SENSORS
    )


def write_long(path: Path, rows: int) -> None:
    template = "".join(f"{{0}},s{at},{{{at}:.2f}}\n" for at in range(1, SENSORS + 1))
    write_rows(path, rows // SENSORS, "time,sensor,value\n", template, SENSORS)


def write_iq(path: Path, size: int) -> None:
    noise = np.random.default_rng(0).normal(127.5, 8, 10**6).round().astype(np.uint8).tobytes()
    with path.open("wb") as file:
        for _ in range(size // len(noise)):
            file.write(noise)


def report(what: str, figure: str, target: str, met: bool) -> None:
    print(f"{what:<46} {figure:<42} target {target:<16} {'met' if met else 'MISSED'}", flush=True)


def scaling(what: str, small: tuple[float, float], large: tuple[float, float]) -> None:
    ratio = large[0] / small[0]
    report(f"{what}, ten times the input: time", f"{ratio:.1f} times", "about 10", ratio < 13)
    memory = f"{small[1]:.0f} MB, then {large[1]:.0f} MB"
    report(f"{what}, ten times the input: memory", memory, "no more", large[1] < 1.1 * small[1])


def main(scale: float) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for what, write, most in (
            ("wide CSV", write_wide, 2_000_000),
            ("long CSV", write_long, 2_000_000),
            ("17-digit CSV", functools.partial(write_wide, digits=""), 1_000_000),
        ):
            rows = int(most * scale)
            write(path, rows // 10)
            small = measure("hushsense", path)
            write(path, rows)
            ours, (base, _), theirs = measure_in_turn(["hushsense", "base", "pandas"], path)
            ratio = ours[0] / theirs[0]
            figure = f"{ours[0]:.2f} s, pandas {theirs[0]:.2f} s: {ratio:.2f} times"
            report(f"{what}, {rows:,} rows", figure, "2 times", ratio <= 2)
            figure = f"{base:.2f} s: {base / theirs[0]:.2f} times"
            report(f"{what}, without the formats extra", figure, "2 times", base <= 2 * theirs[0])
            scaling(what, small, ours)
        path.unlink()

        path, size = Path(folder, "samples.cu8"), int(1e9 * scale)
        write_iq(path, size // 10)
        small = measure("hushsense", path)
        write_iq(path, size)
        seconds, megabytes = large = measure("hushsense", path, runs=1)
        rate = size / 2 / seconds / 1e6
        report(
            f"IQ, {size / 1e9:g} GB of cu8: speed",
            f"{rate:.0f} million samples a second",
            "40",
            rate >= 40,
        )
        report(
            f"IQ, {size / 1e9:g} GB of cu8: memory",
            f"{megabytes:.0f} MB",
            "200 MB",
            megabytes < 200,
        )
        scaling("IQ", small, large)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(*sys.argv[2:])
    else:
        main(0.4 if "--quick" in sys.argv else 1)
