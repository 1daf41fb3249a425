"""Ending tasks for certain."""

import asyncio

_ASK_AGAIN = 0.5


async def end_all(tasks: set[asyncio.Task[None]]) -> None:
    """Cancel until they have ended, since an answer or a failure at that moment may swallow it."""
    while tasks:
        for task in tasks:
            task.cancel()
        _, tasks = await asyncio.wait(tasks, timeout=_ASK_AGAIN)
