"""Threads that share the windows of a signal. All our engines release the GIL."""

import weakref
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any, NamedTuple


class Task:
    """A call that the first thread to try it makes."""

    def __init__(self, call: Callable[[], Any]) -> None:
        self.calls = [call]
        self.future: Future[Any] = Future()

    def attempt(self) -> None:
        try:
            call = self.calls.pop()
        except IndexError:
            return
        try:
            self.future.set_result(call())
        except Exception as error:  # it is raised again for the thread that waits
            self.future.set_exception(error)


class Crew(NamedTuple):
    """The caller is one of the `pool`'s `threads`. While the others are busy, with files say, it does its own work."""

    pool: Executor | None = None
    threads: int = 1

    @property
    def lead(self) -> int:
        """How many tasks to start ahead, so that no thread idles while the caller works on one."""
        return 2 * self.threads if self.threads > 1 else 0

    def start(self, call: Callable[[], Any]) -> Task:
        task = Task(call)
        if self.pool is not None and self.threads > 1:
            # The pool's queue may be hours long, and must not keep a task that its caller has finished or dropped.
            with suppress(RuntimeError):  # it is shutting down
                self.pool.submit(_help, weakref.ref(task))
        return task


ALONE = Crew()


def _help(reference: Callable[[], Task | None]) -> None:
    if task := reference():
        task.attempt()


def pop_result(tasks: deque[Task]) -> Any:
    """That of the oldest. Until it is there, the caller takes on any that nobody has begun."""
    for task in tasks:
        if tasks[0].future.done():
            break
        task.attempt()
    return tasks.popleft().future.result()
