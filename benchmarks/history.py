"""What the history costs a round, and how soon the page opens on a million stored rounds.

    python benchmarks/history.py [FOLDER]

FOLDER should be on the disk that a center would use, since a commit waits for that disk.
"""

import asyncio
import random
import shutil
import sqlite3
import statistics
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import aiohttp

from hushsense.monitoring.history import History
from hushsense.monitoring.monitor import Monitor
from hushsense.monitoring.page import serve_page
from hushsense.monitoring.settings import MonitorSettings
from hushsense.verdict import Verdict

BLOCK, COPIES = 1000, 1000
SENSORS = [f"s{number}" for number in range(8)]
FIRST_REQUESTS = ["", "api/v1/groups", "api/v1/status", "api/v1/verdicts", "api/v1/events"]
BROWSER_FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
rng = random.Random(0)


def verdict(window, channel=None):
    event = window % 20 in (7, 8)
    return Verdict(
        window=window,
        start="2026-01-01T00:00:00.000Z",
        end="2026-01-01T00:00:01.000Z",
        sensors=8,
        samples=500,
        statistic=rng.gauss(4 if event else 2, 0.1),
        threshold=2.5,
        p_value=rng.random(),
        event=event,
        channel=channel,
    )


def build(path):
    """Record a block of rounds as a center does, then copy its rows to later windows."""
    with closing(History(path)) as history:
        for window in range(BLOCK):
            history.record("roof", [verdict(window)], time.time() - BLOCK + window)
    with closing(sqlite3.connect(path)) as sql, sql:
        (events,) = sql.execute("SELECT count(*) FROM events").fetchone()
        for copy in range(1, COPIES):
            shift = {"windows": copy * BLOCK, "events": copy * events}
            sql.execute(
                f"""INSERT INTO verdicts SELECT group_id, window + :windows, channel_id, time,
                    start, end, sensors, samples, statistic, threshold, p_value, event, reason,
                    absent, event_id + :events FROM verdicts
                    WHERE group_id = 1 AND window < {BLOCK}""",
                shift,
            )
            sql.execute(
                f"""INSERT INTO events SELECT id + :events, group_id, channel_id,
                    first_window + :windows, last_window + :windows, first_time, last_time,
                    windows, max_statistic, min_p_value, 0 FROM events WHERE id <= {events}""",
                shift,
            )
        sql.execute("UPDATE groups SET next_window = ?", (BLOCK * COPIES,))
        sql.execute(
            """UPDATE channels SET last_window = ?1 * ?2 - 1,
               event_windows = event_windows * ?2, quiet_windows = quiet_windows * ?2""",
            (BLOCK, COPIES),
        )
        return sql.execute(
            "SELECT (SELECT count(*) FROM verdicts), count(*) FROM events"
        ).fetchone()


def show(what, figure, target=""):
    print(f"{what:<52}{figure:>22}   {target}".rstrip(), flush=True)


async def time_browser(url):
    if (chromium := shutil.which("chromium")) is None:
        show("Page drawn in Chromium", "no chromium on PATH")
        return
    from playwright.async_api import async_playwright

    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS)
        times = []
        for _ in range(5):
            page = await browser.new_page()
            await page.goto(url)
            drawn = "() => document.querySelector('#chart .statistic') && performance.now()"
            times.append(await (await page.wait_for_function(drawn)).json_value())
            await page.close()
        await browser.close()
    figure = f"{statistics.median(times):.0f} ms, {max(times):.0f} ms"
    show("Page drawn in Chromium: median, worst of 5", figure, "target: under 1,000 ms")


async def time_commits(group, channels):
    times = []
    for _ in range(500):
        verdicts = [verdict(group.next_window, channel) for channel in channels]
        started = time.perf_counter()
        await group.reserve_round()
        await group.record(verdicts)
        times.append(1000 * (time.perf_counter() - started))
    figure = f"{statistics.median(times):.1f} ms, {statistics.quantiles(times, n=100)[-1]:.1f} ms"
    what = f"A round's two commits, {len(channels)} channel(s): median, 99%"
    show(what, figure, "target: a few ms")


async def measure(path):
    settings = MonitorSettings(page=("127.0.0.1", 0))
    details = {"fingerprint": "", "sensors": SENSORS, "period": 1, "alpha": 0.01}
    started = time.perf_counter()
    async with Monitor(path, settings, log=print) as monitor, serve_page(monitor) as url:
        group = monitor.register("roof", **details)
        async with aiohttp.ClientSession(raise_for_status=True) as session:
            for route in FIRST_REQUESTS:
                await (await session.get(url + route)).read()
        figure = f"{1000 * (time.perf_counter() - started):.0f} ms"
        show("File opened and the page's first requests answered", figure, "target: under 1,000 ms")
        await time_browser(url)
        await time_commits(group, [None])
        band = [(3550e6 + 1e7 * number, 3560e6 + 1e7 * number) for number in range(15)]
        await time_commits(monitor.register("band", **details), band)


def main():
    with tempfile.TemporaryDirectory(dir=sys.argv[1] if sys.argv[1:] else None) as folder:
        path = Path(folder) / "history.db"
        rounds, events = build(path)
        show(f"{rounds:,} rounds and {events:,} events", f"{path.stat().st_size / 1e6:.0f} MB")
        asyncio.run(measure(path))


if __name__ == "__main__":
    main()
