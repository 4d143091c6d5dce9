"""A line of progress on a terminal, for work that turns out to take a while."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

QUIET_SECONDS = 2.0
_REFRESH_SECONDS = 0.25


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Nothing is shown for quick work, or if standard error is a file."""
    stream = sys.stderr
    # Under the training bar, Rich has taken over the stream, and a second line would garble the first.
    on_terminal = stream is not None and stream.isatty() and not hasattr(stream, "rich_proxied_file")
    started = time.monotonic()
    due = started + QUIET_SECONDS
    width = 0

    def show(share: float) -> None:
        nonlocal due, width
        if on_terminal and share > 0 and (now := time.monotonic()) >= due:
            line = f"{label}: {share:.0%}, about {(now - started) * (1 - share) / share:.0f} s left"
            print(f"\r{line:{width}}", end="", file=stream, flush=True)
            width = max(width, len(line))
            due = now + _REFRESH_SECONDS

    try:
        yield show
    finally:
        if width:
            print(f"\r{'':{width}}\r", end="", file=stream, flush=True)
