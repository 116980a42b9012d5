"""The run folder is used only if it is new, empty or a run of ours, and by one run at a time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from taer_brain.errors import InputError
from taer_brain.experiment.older import is_unmarked_run
from taer_brain.files import atomic_folder, is_empty
from taer_brain.training.distributed import on_main
from taer_brain.training.locking import sole_owner

MARK_FILE = ".taer-run"


@contextmanager
def claimed(folder: Path, sources: Sequence[Path]) -> Iterator[None]:
    """All processes must enter this. A new folder is no more readable than the data in `sources`."""
    on_main(lambda: _mark(folder, sources))
    with sole_owner(folder):
        yield


def _mark(folder: Path, sources: Sequence[Path]) -> None:
    if (folder / MARK_FILE).is_file():
        return
    # A script with a `TaErBrain` leaves no mark, but it does leave our checkpoints.
    ours = any(folder.glob("save/CKPT+*/progress.ckpt")) or is_unmarked_run(folder)
    if folder.is_dir() and not (ours or is_empty(folder)):
        example = min(entry.name for entry in folder.iterdir())
        raise InputError(
            f"{folder} is not a run of taer-brain and holds other files, such as {example}; "
            f"choose a new or empty folder, such as {folder / 'run'}"
        )
    with atomic_folder(folder, overwrite=True, sources=sources) as partial:
        (partial / MARK_FILE).write_text("taer-brain keeps a run in this folder.\n", encoding="utf-8")
