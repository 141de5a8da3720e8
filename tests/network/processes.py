"""The commands as real processes."""

import json
import os
import re
import subprocess
import sys

from tests.network.site import until


class Process:
    def __init__(self, stem, command, **options):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            options = {"stdin": subprocess.PIPE, "stdout": out, "stderr": err, **options}
            self.child = subprocess.Popen([str(word) for word in command], **options)

    @property
    def log(self):
        return self._err.read_text()

    @property
    def out(self):
        return self._out.read_text()

    @property
    def verdicts(self):
        return [json.loads(line) for line in self.out.split("\n")[:-1]]

    async def says(self, pattern):
        def found():
            ended = self.child.poll() is not None
            match = re.search(pattern, self.log)
            assert match or not ended, self.log
            return match

        return await until(found, lambda: self.log)

    async def url(self):
        return (await self.says(r"Listening on (\S+)\n"))[1]

    async def judges(self, wanted=lambda verdict: verdict["event"] is not None):
        """Wait for a verdict of this kind that is yet to come."""
        seen = len(self.verdicts)
        found = await until(
            lambda: [verdict for verdict in self.verdicts[seen:] if wanted(verdict)],
            lambda: self.log + self.out[-1000:],
        )
        return found[0]

    async def ends(self):
        await until(lambda: self.child.poll() is not None, lambda: self.log)
        assert "Traceback" not in self.log, self.log
        return self.child.returncode

    def write(self, text):
        self.child.stdin.write(text.encode())
        self.child.stdin.flush()

    def kill(self):
        self.child.kill()
        self.child.communicate()


class Processes:
    def __init__(self, folder):
        self._folder, self._started = folder, []

    def program(self, *command, **options):
        self._started.append(Process(self._folder / f"p{len(self._started)}", command, **options))
        return self._started[-1]

    def start(self, *arguments, env=None, **options):
        env = {**os.environ, "HUSHSENSE_TRACEBACK": "1", **(env or {})}
        return self.program(sys.executable, "-m", "hushsense", *arguments, env=env, **options)

    def center(self, site, *flags, port=0, **options):
        place = () if "--broker" in flags else ("--listen", f"127.0.0.1:{port}")
        key = ("--key", site.key("center"))
        return self.start("fusion", site.group_file, *key, *place, "--json", *flags, **options)

    def sensor(self, site, name, url, *flags, source=None, **options):
        arguments = (site.group_file, source or site.file(name), "--key", site.key(name))
        return self.start("sensor", *arguments, "--connect", url, "--json", *flags, **options)

    def close(self):
        for process in self._started:
            process.child.kill()
        for process in self._started:
            process.child.wait()
