"""Checkpoints that survive a kill at any moment."""

import logging
import shutil
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from speechbrain.utils.checkpoints import Checkpoint, Checkpointer
from speechbrain.utils.distributed import run_on_main

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.storage.building import require_intact

RECORD_FILE = "settings.yaml"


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
        # The newest is found by its time, and another machine's clock may lag.
        meta["unixtime"] = max([time.time(), *(other["unixtime"] + 0.001 for other in older)])
        staging = self.checkpoints_dir / ".staging"
        shutil.rmtree(staging, ignore_errors=True)
        writer = Checkpointer(staging, self.recoverables, custom_save_hooks=self.custom_save_hooks)
        written = writer.save_checkpoint(meta, end_of_epoch, name or f"{meta['number']:06d}", logging.DEBUG)
        home = self.checkpoints_dir / written.path.name
        shutil.rmtree(home, ignore_errors=True)
        written.path.rename(home)
        staging.rmdir()
        return Checkpoint(home, written.meta, {key: home / file.name for key, file in written.paramfiles.items()})


def read_record(folder: Path) -> dict[str, Any] | None:
    """The settings that the checkpoints in `folder` were trained with, if there are any."""
    path = folder / RECORD_FILE
    if not path.exists() or not any(folder.glob("CKPT+*")):
        return None
    try:
        record = tagged_yaml.parse(path.read_bytes())
    except yaml.YAMLError:
        record = None
    if not isinstance(record, dict) or not {"format_version", "model"} <= record.keys():
        raise InputError(f"{path} is damaged; delete it to resume without a check of the settings")
    return record
