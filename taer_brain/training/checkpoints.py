"""Checkpoints that survive a kill at any moment."""

import logging
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from speechbrain.utils.checkpoints import Checkpoint, Checkpointer
from speechbrain.utils.distributed import run_on_main

from taer_brain.files import PARTIAL_PREFIX, atomic_folder
from taer_brain.storage.building import require_intact


class AtomicCheckpointer(Checkpointer):
    """SpeechBrain marks a folder as a checkpoint before it fills it. This one fills it elsewhere and renames it."""

    def __init__(
        self, checkpoints_dir: str | Path, recoverables: Mapping[str, Any] | None = None, **hooks: Any
    ) -> None:
        super().__init__(".", recoverables, **hooks)  # it would make the folder as soon as a YAML file is loaded
        self.checkpoints_dir = Path(checkpoints_dir)

    def list_checkpoints(self) -> list[Checkpoint]:
        return super().list_checkpoints() if self.checkpoints_dir.is_dir() else []

    def save_checkpoint(
        self,
        meta: Mapping[str, Any] | None = None,
        end_of_epoch: bool = True,
        name: str | None = None,
        verbosity: int = logging.INFO,
    ) -> Checkpoint:
        return run_on_main(self._save, args=[dict(meta or {}), end_of_epoch, name])

    def load_checkpoint(self, checkpoint: Checkpoint) -> None:
        for file in checkpoint.paramfiles.values():
            require_intact(file, f"delete {checkpoint.path} to go on from an earlier checkpoint, if there is one")
        super().load_checkpoint(checkpoint)

    def _save(self, meta: dict[str, Any], end_of_epoch: bool, name: str | None) -> Checkpoint:
        older = [checkpoint.meta for checkpoint in self.list_checkpoints()]
        meta["number"] = 1 + max((other.get("number", 0) for other in older), default=0)
        if name and name.isdecimal():
            meta["number"] = int(name)
        # The newest is found by its time, and another machine's clock may lag.
        meta["unixtime"] = max([time.time(), *(other["unixtime"] + 0.001 for other in older)])
        for left in self.checkpoints_dir.glob(f"{PARTIAL_PREFIX}*"):  # by a run that was killed here
            shutil.rmtree(left, ignore_errors=True)
        name = name or f"{meta['number']:06d}"
        home = self._custom_checkpoint_dirpath(name)
        with atomic_folder(home, overwrite=True) as partial:
            writer = Checkpointer(partial.parent, self.recoverables, custom_save_hooks=self.custom_save_hooks)
            written = writer.save_checkpoint(meta, end_of_epoch, name, logging.DEBUG)
        return Checkpoint(home, written.meta, {key: home / file.name for key, file in written.paramfiles.items()})
