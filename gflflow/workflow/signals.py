"""Making every way of stopping a run end in the same clean-up as Ctrl-C."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

from gflflow.workflow import lock

_PARENT = os.getppid()  # before any slow import, during which it might die
_stopping, _raised = threading.Event(), threading.Event()


def stop_cleanly(first: Callable[[], None] | None = None, *, with_parent: bool = True) -> None:
    """Raise KeyboardInterrupt, once, when this process is told to stop or its parent dies.

    `first` is called just before.
    """

    def interrupt(number: int, frame: FrameType | None) -> None:
        if not _raised.is_set():  # A second signal must not cut the clean-up short.
            _stopping.set()
            _raised.set()
            if first:
                first()
            raise KeyboardInterrupt

    def watch() -> None:
        while os.getppid() == _PARENT:
            time.sleep(0.2)
        _interrupt_main()

    sys.unraisablehook = _repeat_lost_interrupt
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, interrupt)
    if with_parent:
        threading.Thread(target=watch, daemon=True).start()


def stop_if_told() -> None:
    """Raise KeyboardInterrupt again, where a library may have made another error of it."""
    if _stopping.is_set():
        _raised.set()
        raise KeyboardInterrupt


def _interrupt_main() -> None:
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)


def _repeat_lost_interrupt(lost: "sys.UnraisableHookArgs") -> None:
    """Python discards what is raised in a destructor or a callback, as of the garbage collector."""
    if lost.exc_type is KeyboardInterrupt:
        _raised.clear()
        threading.Timer(0.05, _interrupt_main).start()
    else:
        sys.__unraisablehook__(lost)


def exit_now(status: int) -> NoReturn:
    """End a process that has closed its files.

    Unloading the libraries would only take time, and after an interrupt Python would wait for
    tasks that are still running in threads.
    """
    try:
        lock.release()
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(status)
