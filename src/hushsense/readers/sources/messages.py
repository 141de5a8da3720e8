"""What radio tools and their drivers say on standard error, which `2>&1` puts among the rows."""

import re

# How the lines begin that a healthy run prints: librtlsdr and rtl_power, hackrf_sweep,
# SoapySDR, rtl_power_fftw, and the shell.
_ROUTINE = re.compile(
    r"\s*(\^c)?(found (\d+ device|.{1,40} tuner)|\d+: .*\bsn: |using device|tuner (gain|error) set"
    r"|number of (frequency hops|bins|averaged|successful)|dongle bandwidth|downsampling by"
    r"|cropping by|(total|logged) fft bins|fft bin size|buffer (size|length|queue)"
    r"|reporting every|exact sample rate|(de|reat)tached kernel|(en|dis)abled direct sampling"
    r"|activated bias|allocating \d+|rtl-sdr blog|signal caught|user cancel"
    r"|call hackrf_|hackrf_\w+\(\)|sweeping from|stop with ctrl|\d+ total sweeps|total sweeps"
    r"|caught signal|exiting\b|exit\s*$|fclose\(\w*\) done"
    r"|(\x1b\[[\d;]*m)*(\[(info|debug|notice)\]|(info|debug):)"
    r"|available gains|selected nearest|actual (sample rate|number of)|total number of"
    r"|estimated time|tuning to|device tuned|acquisition (started|done)|effective integration"
    r"|nohup:|\^c\s*$)",
    re.IGNORECASE,
)
_COMPLAINT = re.compile(
    r"\s*(\x1b\[[\d;]*m)*(\[(r82xx|e4k|fc\d+|warning|error)\]|(warning|error): |library error"
    r"|r82xx_\w+|rtlsdr_\w+|usb_claim_interface|cb transfer status|couldn't transfer)",
    re.IGNORECASE,
)


def is_routine_message(line: str) -> bool:
    return _ROUTINE.match(line[:200]) is not None


def is_tool_message(line: str) -> bool:
    """Whether a line is a radio tool's routine message, or a complaint of its driver."""
    return is_routine_message(line) or _COMPLAINT.match(line[:200]) is not None
