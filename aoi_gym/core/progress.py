"""Signs of life on standard error, for work that turns out to take a while."""

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

from tqdm import tqdm

QUIET_SECONDS = 2.0
_LOG_SECONDS = 10.0  # between two updates in a log or a notebook
_TICK_SECONDS = 0.25


class _Bar(tqdm):  # type: ignore[misc]
    monitor_interval = 0


_Bar.set_lock(threading.RLock())  # tqdm's own would fix the start method of the user's multiprocessing


@contextlib.contextmanager
def progress(label: str, in_logs: bool = True) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Work that never calls it shows the time so far.

    Quick work shows nothing. Without `in_logs`, only a terminal shows anything.
    """
    # Under the training bar, Rich has taken over the stream, and prints each update on a line of its own.
    on_terminal = sys.stderr.isatty() and not hasattr(sys.stderr, "rich_proxied_file")
    bar = _Bar(
        desc=label,
        total=1,
        bar_format="{desc}: {elapsed} so far",
        delay=QUIET_SECONDS,
        mininterval=0 if on_terminal else _LOG_SECONDS,
        miniters=0,
        leave=False,
        disable=not (on_terminal or in_logs),
    )
    ended = threading.Event()

    def show(share: float) -> None:
        bar.n, bar.bar_format = share, "{desc}: {percentage:.0f}%, {elapsed} so far"

    def tick() -> None:
        while not ended.wait(_TICK_SECONDS):
            bar.update(0)

    with bar:
        (ticker := threading.Thread(target=tick, daemon=True)).start()
        try:
            yield show
        finally:
            ended.set()
            ticker.join()
