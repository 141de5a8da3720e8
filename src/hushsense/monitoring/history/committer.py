"""Writing to the history from an event loop. Writes that wait together share one commit."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from hushsense.errors import HushsenseError
from hushsense.monitoring.history.writer import History

T = TypeVar("T")


class Committer:
    """Runs writes in order on one thread, so that a round never queues behind a reader.

    A disk that takes 10 ms to sync would otherwise limit a center to 100 rounds a second.
    """

    def __init__(self, history: History) -> None:
        self.healthy = True  # False while the history cannot be written.
        self._history = history
        self._thread = ThreadPoolExecutor(1, "history")
        self._waiting: list[tuple[Callable[[], Any], asyncio.Future[Any]]] = []
        self._task: asyncio.Task[None] | None = None

    async def write(self, job: Callable[[], T]) -> T:
        """Returns once the job's changes are on the disk. One failure undoes the whole batch."""
        result: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((job, result))
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())
        return await result

    async def close(self) -> None:
        try:
            if self._task is not None:
                await self._task
        finally:
            self._thread.shutdown()

    async def _drain(self) -> None:
        loop = asyncio.get_running_loop()
        # A caller that was cancelled while it waited would not announce what it stored.
        while batch := [(job, result) for job, result in self._waiting if not result.cancelled()]:
            self._waiting = []
            jobs, results = zip(*batch, strict=True)
            try:
                values = await loop.run_in_executor(self._thread, self._commit, jobs)
            except Exception as error:
                self.healthy = not isinstance(error, HushsenseError)
                for result in results:
                    if not result.cancelled():
                        result.set_exception(error)
            else:
                self.healthy = True
                for result, value in zip(results, values, strict=True):
                    if not result.cancelled():
                        result.set_result(value)

    def _commit(self, jobs: tuple[Callable[[], Any], ...]) -> list[Any]:
        with self._history.one_commit():
            return [job() for job in jobs]
