"""One run at a time in a folder."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from taer_brain.errors import InputError
from taer_brain.training.distributed import on_main

LOCK_FILE = ".taer-lock"
PATIENCE_SECONDS = 1


@contextmanager
def sole_owner(folder: Path) -> Iterator[None]:
    """The main process holds a lock for all. The system frees it when that process ends, however it ends."""

    def acquire() -> None:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            held.enter_context(FileLock(folder / LOCK_FILE, timeout=PATIENCE_SECONDS))
        except Timeout:
            raise InputError(f"{folder} is in use by another run; wait for it, or choose another folder") from None

    with ExitStack() as held:
        on_main(acquire)
        yield
