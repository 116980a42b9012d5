"""SIGTERM, with which a cluster asks a job to end."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Terminated(SystemExit):
    """The run has written a checkpoint and ends, with the status of a process that SIGTERM killed."""

    def __init__(self) -> None:
        super().__init__(128 + signal.SIGTERM)


@contextmanager
def deferred_sigterm() -> Iterator[threading.Event]:
    """Within this, SIGTERM only sets the event."""
    received = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield received
        return
    before = signal.signal(signal.SIGTERM, lambda *_: received.set())
    try:
        yield received
    finally:
        signal.signal(signal.SIGTERM, before)


def obey_parent_only(worker: int) -> None:
    """For a loader's worker. A cluster signals every process, and a dead worker would end the run unsaved."""

    parent = multiprocessing.parent_process()  # under a fork server, the system knows another parent
    assert parent is not None

    def wait() -> None:
        while signal.sigwaitinfo({signal.SIGTERM}).si_pid != parent.pid:
            pass
        os._exit(0)

    if hasattr(signal, "sigwaitinfo"):
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
        threading.Thread(target=wait, daemon=True).start()
