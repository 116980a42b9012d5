"""Ctrl-C, a polite kill and a closed terminal all end a command by the same tidy way: KeyboardInterrupt."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

# A closed terminal signals twice, and the second must not break off the tidying up.
_TIDYING_SECONDS = 2
_RETRY_SECONDS = 0.05


@contextmanager
def interruptible() -> Iterator[None]:
    stopped_at = None

    def stop(number: int, frame: FrameType | None) -> None:
        nonlocal stopped_at
        if _is_importing(frame):
            # A half-imported extension module aborts, or prints a traceback of its own.
            retry = threading.Timer(_RETRY_SECONDS, _send_again, [number])
            retry.daemon = True
            retry.start()
        elif stopped_at is None or time.monotonic() > stopped_at + _TIDYING_SECONDS:
            stopped_at = time.monotonic()
            raise KeyboardInterrupt

    before = {}
    if threading.current_thread() is threading.main_thread():
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
                before[number] = signal.signal(number, stop)
    try:
        yield
    except Exception as error:
        if stopped_at is None:
            raise
        raise KeyboardInterrupt from error  # a library took it for a fault of its own
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _is_importing(frame: FrameType | None) -> bool:
    while frame is not None and frame.f_code.co_name != "_find_and_load":
        frame = frame.f_back
    return frame is not None


def _send_again(number: int) -> None:
    """To the main thread where that is possible, so that it wakes from a wait."""
    if hasattr(signal, "pthread_kill"):
        signal.pthread_kill(threading.main_thread().ident or 0, number)
    else:
        signal.raise_signal(number)
