"""What a run has still to do, in order, as the results of work elsewhere come in."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_LONGEST = 12  # each task holds a copy of a network or of a checkpoint


class Backlog:
    def __init__(self) -> None:
        self._tasks: deque[tuple[Callable[[], object], Future[Any] | None]] = deque()

    def add(self, task: Callable[[], object], after: Future[Any] | None = None) -> None:
        """Queue a task. It runs when the earlier tasks and its own future are done, which may be at once."""
        self._tasks.append((task, after))
        self.catch_up()

    def catch_up(self, leaving: int = _LONGEST) -> None:
        """Run the tasks that are ready. While more than `leaving` are queued, wait for the oldest and run it too."""
        while self._tasks:
            task, after = self._tasks[0]
            if after is not None and not after.done() and len(self._tasks) <= leaving:
                return
            self._tasks.popleft()
            task()  # it waits for its future by asking for the result
