"""What the radio tools write, for spectra and samples that a test chooses."""

import json
import struct
from datetime import UTC, datetime, timedelta

import numpy as np

START = datetime(2025, 3, 14, 10, tzinfo=UTC)
LOW = 2400 * 10**6
TOOLS = ["osmocom", "keenerd", "epoch", "hackrf", "soapy", "fftw"]
GREETING = """\
Number of frequency hops: 4
Dongle bandwidth: 2000000Hz
Downsampling by: 1x
Cropping by: 0.00%
Total FFT bins: 16
Logged FFT bins: 16
FFT bin size: 500000.00Hz
Buffer size: 16384 bytes (4.10ms)
Reporting every 1 seconds
Found 1 device(s):
  0:  Realtek, RTL2838UHIDIR, SN: 00000001

Using device 0: Generic RTL2832U OEM
Detached kernel driver
Found Rafael Micro R820T tuner
Tuner gain set to 29.70 dB.
Exact sample rate is: 2000000.052982 Hz
[R82XX] PLL not locked!
"""
GOODBYE = "Signal caught, finishing scan pass.\n\nUser cancel, exiting...\n"
PLL = "[R82XX] PLL not locked!\n"


def noise(sweeps=30, bins=16, seed=0):
    return np.random.default_rng(seed).normal(-60, 3, (sweeps, bins)).round(2)


def hops(tool, spectra, seconds=None):
    """The text of each hop, four to a sweep. Only hackrf_sweep's are 5 MHz wide, not 2."""
    width = (5 if tool == "hackrf" else 2) * 10**6
    texts = []
    for sweep, spectrum in enumerate(spectra):
        time = START + timedelta(seconds=float(sweep if seconds is None else seconds[sweep]))
        for hop in (0, 2, 1, 3) if tool == "hackrf" else range(4):
            levels = [f"{level:.2f}" for level in np.split(spectrum, 4)[hop]]
            texts.append(_hop(tool, time, LOW + hop * width, width, levels))
    return texts


def _hop(tool, time, low, width, levels):
    step = width / len(levels)
    if tool == "fftw":
        comments = (
            f"# rtl-power-fftw output\n# Acquisition start: {time:%F %T} UTC\n"
            f"# Acquisition end: {time:%F %T} UTC\n#\n"
            "# frequency [Hz] power spectral density [dB/Hz]\n"
        )
        bins = (f"{low + at * step:.9g} {level}\n" for at, level in enumerate(levels))
        return comments + "".join(bins) + "\n"
    stamps = {"epoch": f"{time.timestamp():.0f}, DEFAULT", "hackrf": f"{time:%F, %T.%f}"}
    edges = [float(low), float(low + width)] if tool == "soapy" else [low, low + width]
    fields = [stamps.get(tool, f"{time:%F, %T}"), *edges, f"{step:.2f}", 16, *levels]
    return ", ".join(map(str, fields + levels[-1:] * (tool == "osmocom"))) + "\n"


def log(tool, spectra, seconds=None):
    return "".join(hops(tool, spectra, seconds))


def chunk(name, data):
    return name + struct.pack("<I", len(data)) + data + b"\0" * (len(data) % 2)


def wav(data, bits=16, encoding=1, channels=2, before=b"", after=b"", size=None, extensible=False):
    frame = channels * bits // 8
    tag = 0xFFFE if extensible else encoding
    form = struct.pack("<HHIIHH", tag, channels, 250_000, 250_000 * frame, frame, bits)
    form += struct.pack("<HHIH14x", 22, bits, 3, encoding) * extensible
    head = b"WAVE" + chunk(b"fmt ", form) + before + b"data"
    stated = len(data) if size is None else size
    whole = min(len(head) + 4 + stated + len(after), 2**32 - 1)
    return b"RIFF" + struct.pack("<I", whole) + head + struct.pack("<I", stated) + data + after


def sigmf_recording(folder, name, datatype, data, captures=({"core:sample_start": 0},), **fields):
    core = {"datatype": datatype, "sample_rate": 250_000, "version": "1.2.0", **fields}
    metadata = {"global": {f"core:{key}": value for key, value in core.items()}}
    (folder / f"{name}.sigmf-data").write_bytes(data.tobytes())
    path = folder / f"{name}.sigmf-meta"
    path.write_text(json.dumps(metadata | {"captures": captures, "annotations": []}))
    return path


def sigmf_collection(folder, streams):
    path = folder / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:version": "1.2.0", "core:streams": streams}}))
    return path
