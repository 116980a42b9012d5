"""Checkpoints that survive a kill at any moment, and the guard against resuming with other settings."""

import shutil
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from speechbrain.utils.checkpoints import Checkpointer
from speechbrain.utils.distributed import run_on_main

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.files import write_text

FORMAT_VERSION = 1
SETTINGS_FILE = "settings.yaml"
# Defaults that have changed: (former, current). A record that lacks a setting had the former behaviour.
CHANGED_DEFAULTS = {
    "snr_weight": (0.003, 0.012),
    "perceptual_weight": (0.04, 0.15),
    "envelope_weight": (0.2, 0.8),
    "room_tone_share": (0.0, 0.85),
}


class AtomicCheckpointer(Checkpointer):
    """Keeps the newest checkpoint alone; the best weights live in the run's model folder.

    SpeechBrain marks a folder as a checkpoint before it fills it. This one fills it elsewhere and renames it.
    """

    def save_and_keep_only(self, meta: Mapping[str, Any] | None = None, end_of_epoch: bool = True, **_: Any) -> None:
        run_on_main(self._replace, args=[dict(meta or {}), end_of_epoch])

    def _replace(self, meta: dict[str, Any], end_of_epoch: bool) -> None:
        home, older = self.checkpoints_dir, self.list_checkpoints()
        number = 1 + max((checkpoint.meta["number"] for checkpoint in older), default=0)
        staging = home / ".staging"
        shutil.rmtree(staging, ignore_errors=True)
        writer = Checkpointer(staging, self.recoverables)
        written = writer.save_checkpoint(meta | {"number": number}, end_of_epoch, name=f"{number:06d}", verbosity=0)
        written.path.rename(home / written.path.name)
        for checkpoint in older:
            checkpoint.path.rename(staging / checkpoint.path.name)
        shutil.rmtree(staging)


def _record(folder: Path) -> dict[str, Any] | None:
    path = folder / SETTINGS_FILE
    return tagged_yaml.parse(path.read_bytes()) if path.exists() and any(folder.glob("CKPT+*")) else None


def former_defaults(folder: Path, settings: Mapping[str, Any], flags: Container[str]) -> dict[str, Any]:
    """The defaults that the run in `folder` began with and that have changed since, so that its command resumes it."""
    recorded = _record(folder)
    return {
        key: former
        for key, (former, current) in CHANGED_DEFAULTS.items()
        if recorded and key not in flags and settings.get(key) == current and recorded.get(key, former) == former
    }


def guard_settings(folder: Path, settings: Mapping[str, Any]) -> None:
    """Record what shapes the weights. If `folder` holds a checkpoint, refuse anything but the recorded values."""
    settings = tagged_yaml.parse(tagged_yaml.dump({"format_version": FORMAT_VERSION, **settings}))
    if (recorded := _record(folder)) is None:
        write_text(folder / SETTINGS_FILE, tagged_yaml.dump(settings))
        return
    # A setting that a later release adds is not in the record, and does not count.
    changed = [key for key, value in recorded.items() if settings.get(key) != value]
    if changed:
        plain = [key for key in changed if not isinstance(recorded[key], tagged_yaml.Tagged)]
        lines = [f"{key} was {recorded[key]!r} and is now {settings.get(key)!r}" for key in plain] or changed
        raise InputError(
            f"{folder.parent} holds a run with other settings: {'; '.join(lines)}. Repeat its command to resume it, "
            f"or choose another --output_folder (--init {folder.parent / 'model'} starts from its weights)"
        )
