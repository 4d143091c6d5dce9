"""Ctrl-C and SIGTERM: held back until the trainer can save, and remembered even if a learner catches them."""

import contextlib
import os
import signal
import threading
from collections.abc import Iterator

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Interrupted(KeyboardInterrupt):
    """The user or a job scheduler asked to stop. `advice` says how to go on."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number
        self.advice = ""


class Interrupts:
    """Turns both signals into `Interrupted`.

    Attributes:
        received: the number of a signal that has come, if any.
        deferring: while this is set, the first signal is only noted, for `check` to raise.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self.deferring = False
        self._process = os.getpid()

    def check(self) -> None:
        """Raise if a signal has come, even if a learner has caught the exception."""
        if self.received is not None:
            raise Interrupted(self.received)

    def _handle(self, number: int, frame: object) -> None:
        if os.getpid() != self._process:  # a learner's pool is ending a worker that it has forked
            os._exit(128 + number)
        # A second Ctrl-C insists. A second SIGTERM is a scheduler and a parent process saying the same thing.
        insisted = self.received == number == signal.SIGINT
        self.received = number
        if insisted or not self.deferring:
            self.check()


@contextlib.contextmanager
def catching_interrupts(advice: str) -> Iterator[Interrupts]:
    """Handle both signals, and attach `advice` on how to go on to them and to a failure of the disk."""
    interrupts = Interrupts()
    with contextlib.ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
            for number in _SIGNALS:
                restore.callback(signal.signal, number, signal.signal(number, interrupts._handle))
        try:
            yield interrupts
        except Interrupted as stop:
            stop.advice = f"Stopped. {advice}"
            raise
        except OSError as error:
            error.add_note(advice)
            raise
