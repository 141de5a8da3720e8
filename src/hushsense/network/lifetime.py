"""Running a party's jobs side by side, and stopping them."""

import asyncio
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any

Job = Coroutine[Any, Any, object]

_CLEAN_UP_SECONDS = 3.0  # Then a cancelled job is cancelled again.


async def race(*jobs: Job) -> None:
    """Run all until one ends, then cancel the rest. Its error, if any, is raised unwrapped."""
    await _run(jobs, asyncio.FIRST_COMPLETED)


async def together(*jobs: Job) -> None:
    """Run all to their end, or until one fails."""
    await _run(jobs, asyncio.FIRST_EXCEPTION)


async def _run(jobs: tuple[Job, ...], until: str) -> None:
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=until)
    finally:
        await cancel(tasks)
    for task in tasks:
        if task in done:
            task.result()


async def cancel(tasks: Sequence[asyncio.Task[Any]]) -> None:
    """Return when all have cleaned up."""
    while running := [task for task in tasks if task.cancel()]:
        await asyncio.wait(running, timeout=_CLEAN_UP_SECONDS)
    await asyncio.gather(*tasks, return_exceptions=True)


def stop_if_cancelled() -> None:
    """For use after a library call: `asyncio.wait_for` can swallow a cancellation in 3.11."""
    if (task := asyncio.current_task()) is not None and task.cancelling():
        raise asyncio.CancelledError


async def wait_for_event(event: asyncio.Event, seconds: float) -> None:
    """Wait until it is set or the time is up, and clear it."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await event.wait()
    event.clear()


def allow_many_sockets() -> None:
    """The usual soft limit of 1,024 open files would turn a large group away."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
