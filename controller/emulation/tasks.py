"""Running several jobs at once."""

import asyncio
from collections.abc import Awaitable, Iterable


async def together(jobs: Iterable[Awaitable[object]]) -> None:
    """The first failure cancels the rest, and is raised by itself."""

    async def run(job: Awaitable[object]) -> None:
        await job

    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(run(job))
    except ExceptionGroup as failures:
        first: BaseException = failures
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from None
