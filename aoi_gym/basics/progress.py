"""Signs of life on standard error, for work that turns out to take a while."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

QUIET_SECONDS = 2.0
_REFRESH_SECONDS = 0.25  # of the one line on a terminal
_LOG_SECONDS = (4.0, 20.0)  # until the first line in a log or a notebook, and between the later ones


class _Display:
    def __init__(self, label: str, in_logs: bool) -> None:
        self._label = label
        self._stream = stream = sys.stderr
        # Under the training bar, Rich has taken over the stream, and rewriting a line would garble the bar.
        self._on_terminal = stream is not None and stream.isatty() and not hasattr(stream, "rich_proxied_file")
        self.is_shown = self._on_terminal or (in_logs and stream is not None)
        self._started = time.monotonic()
        self._due = self._started + (QUIET_SECONDS if self._on_terminal else _LOG_SECONDS[0])
        self._share = 0.0
        self._width = 0

    def show(self, share: float | None = None) -> None:
        self._share = self._share if share is None else share
        if not self.is_shown or share == 0 or (now := time.monotonic()) < self._due:
            return
        self._due = now + (_REFRESH_SECONDS if self._on_terminal else _LOG_SECONDS[1])
        seconds = now - self._started
        line = f"{self._label}: {seconds:.0f} s so far"
        if self._share > 0:
            line = f"{self._label}: {self._share:.0%}, about {seconds * (1 - self._share) / self._share:.0f} s left"
        if self._on_terminal:
            self._width = max(self._width, len(line))
            print(f"\r{line:{self._width}}", end="", file=self._stream, flush=True)
        else:
            print(line, file=self._stream, flush=True)

    def clear(self) -> None:
        if self._width:
            print(f"\r{'':{self._width}}\r", end="", file=self._stream, flush=True)


@contextlib.contextmanager
def progress(label: str, in_logs: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Work that never calls it shows the time so far.

    Quick work shows nothing. Without `in_logs`, only a terminal shows anything.
    """
    display = _Display(label, in_logs)
    ended = threading.Event()

    def tick() -> None:
        while not ended.wait(_REFRESH_SECONDS):
            display.show()

    with contextlib.ExitStack() as ending:
        if display.is_shown:
            ending.callback(display.clear)
            (ticker := threading.Thread(target=tick, daemon=True)).start()
            ending.callback(ticker.join)
            ending.callback(ended.set)
        yield display.show
