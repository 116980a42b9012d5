"""The run folder is used only if it is new, empty or a run of ours, and by one run at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from taer_brain.errors import InputError
from taer_brain.files import check_output_folder, is_empty, write_text
from taer_brain.training.distributed import on_main
from taer_brain.training.locking import sole_owner

MARK_FILE = ".taer-run"


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """All processes must enter this."""
    on_main(lambda: _mark(folder))
    with sole_owner(folder):
        yield


def _mark(folder: Path) -> None:
    if (folder / MARK_FILE).is_file():
        return
    if folder.is_dir() and not is_empty(folder) and not _is_unmarked_run(folder):
        example = min(entry.name for entry in folder.iterdir())
        raise InputError(
            f"{folder} is not a run of taer-brain and holds other files, such as {example}; "
            f"choose a new or empty folder, such as {folder / 'run'}"
        )
    check_output_folder(folder, overwrite=True)
    write_text(folder / MARK_FILE, "taer-brain keeps a run in this folder.\n", overwrite=True)


def _is_unmarked_run(folder: Path) -> bool:
    """Earlier releases left no mark, and nor does a script with a `TaErBrain`. Their checkpoints or log tell."""
    if any(folder.glob("save/CKPT+*/progress.ckpt")):
        return True
    log = folder / "log.txt"
    return log.is_file() and bool(re.search(rb"^\S+ \S+ taer_brain\.training\.\S+ INFO ", log.read_bytes(), re.M))
