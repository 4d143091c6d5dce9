"""Ctrl-C and SIGTERM: held back until the trainer can save, and remembered whatever a learner does with them."""

import contextlib
import multiprocessing
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

GRACE_SECONDS = 5.0  # that a process has to stop by itself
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
        enforcing: while this is set, the process is ended if it has not stopped within seconds of a SIGTERM.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self.deferring = False
        self.enforcing = False
        self._arrivals: socket.socket | None = None  # Python writes each signal's number here, whoever handles it

    def check(self) -> None:
        """Raise if a signal has come, even if a learner has caught the exception or replaced our handler."""
        if self._arrivals is not None:
            with contextlib.suppress(BlockingIOError):
                self.received = next((each for each in self._arrivals.recv(4096) if each in _SIGNALS), self.received)
        if self.received is not None:
            raise Interrupted(self.received)

    def _handle(self, number: int, frame: object) -> None:
        # A second Ctrl-C insists. A second SIGTERM is a scheduler and a parent process saying the same thing.
        insisted = self.received == number == signal.SIGINT
        self.received = number
        if self.enforcing and number == signal.SIGTERM:
            timer = threading.Timer(GRACE_SECONDS, lambda: self.enforcing and exit_now())
            timer.daemon = True
            timer.start()
        if insisted or not self.deferring:
            self.check()


_in_force: list[Interrupts] = []


@contextlib.contextmanager
def catching_interrupts(advice: str) -> Iterator[Interrupts]:
    """Handle both signals, and attach `advice` on how to go on to them and to a failure of the disk."""
    interrupts = Interrupts()
    with contextlib.ExitStack() as restore:
        restore.callback(setattr, interrupts, "enforcing", False)
        if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
            interrupts._arrivals, far_end = ends = [restore.enter_context(end) for end in socket.socketpair()]
            for end in ends:
                end.setblocking(False)
            restore.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(far_end.fileno(), warn_on_full_buffer=False))
            for number in _SIGNALS:
                restore.callback(signal.signal, number, signal.signal(number, interrupts._handle))
            _in_force.append(interrupts)
            restore.callback(_in_force.pop)
        try:
            yield interrupts
        except Interrupted as stop:
            stop.advice = f"Stopped. {advice}"
            raise
        except OSError as error:
            error.add_note(advice)
            raise


def exit_now() -> NoReturn:
    """End this process from any thread, with the processes that a learner has started."""
    end_children()
    print("Stopped, although the learner tried to go on. Its run is unfinished.", file=sys.stderr, flush=True)
    os._exit(128 + signal.SIGTERM)


def end_children() -> None:
    for child in multiprocessing.active_children():
        child.kill()


def _hold_signals() -> None:
    if _in_force:
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)


def _release_signals() -> None:
    if _in_force:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)


def _forget_handlers() -> None:
    """A pool ends its forked workers with SIGTERM. They should die of it, and the run should not hear of it."""
    if _in_force:
        signal.set_wakeup_fd(-1)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        _release_signals()
        _in_force.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_hold_signals, after_in_parent=_release_signals, after_in_child=_forget_handlers)
