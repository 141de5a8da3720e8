"""What the network benchmarks share: a group on disk, and its parties as processes."""

import re
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from hushsense.network.groups import GroupChoices, make_group
from hushsense.protocol import Identity

RANGE = (-5.0, 5.0)


class Field:
    def __init__(self, folder, sensors, window, **terms):
        self.folder, self.children = folder, []
        self.names = [f"s{number}" for number in range(sensors)]
        center, *members = keys = [
            Identity.generate(name, ["x25519"]) for name in ("center", *self.names)
        ]
        for identity in keys:
            (folder / f"{identity.name}.key").write_text(identity.to_text())
        self.group = make_group(
            "field",
            center.key,
            [identity.public.member("x25519") for identity in members],
            GroupChoices(**{"window": window, "bins": 128, "range": RANGE} | terms),
        )
        (folder / "field.toml").write_text(self.group.to_text())

    def start(self, name, *command, **options):
        with (self.folder / f"{name}.log").open("wb") as log:
            options = {"stdout": subprocess.DEVNULL, "stderr": log, "cwd": self.folder, **options}
            self.children.append(subprocess.Popen([sys.executable, *map(str, command)], **options))
        return self.children[-1]

    def start_center(self, rounds, broker=None):
        """Returns the process, which prints JSON, and its URL. It stores every verdict."""
        place = f"--broker {broker}" if broker else "--listen 127.0.0.1:0"
        flags = f"--key center.key {place} --db history.db --rounds {rounds} --json"
        command = f"-m hushsense fusion field.toml {flags}"
        center = self.start("center", *command.split(), stdout=subprocess.PIPE)
        log = self.folder / "center.log"
        while not (found := re.search(r"(?:Listening on|broker at) (\S+\d)\.?\n", log.read_text())):
            if center.poll() is not None:
                sys.exit(log.read_text())
            time.sleep(0.1)
        return center, found[1]

    def start_sensor(self, name, source, url, **options):
        command = f"-m hushsense sensor field.toml {source} --key {name}.key --connect {url}"
        return self.start(name, *command.split(), **options)


@contextmanager
def field_of(sensors, window, **terms):
    with tempfile.TemporaryDirectory() as folder:
        field = Field(Path(folder), sensors, window, **terms)
        try:
            yield field
        finally:
            for child in field.children:
                child.kill()
                child.wait()


def megabytes(process, key="VmRSS"):
    """Resident memory, from Linux's /proc. VmHWM is its peak."""
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{key}:\s+(\d+)", status)[1]) * 1024 / 1e6


def cpu_seconds(process):
    return int(Path(f"/proc/{process.pid}/schedstat").read_text().split()[0]) / 1e9
