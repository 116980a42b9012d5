"""The small files in `hparams/overrides/`: presets, the demos and `--dereverb`."""

from pathlib import Path
from typing import Any

from taer_brain import tagged_yaml
from taer_brain.errors import InputError

_PACKAGE = Path(__file__).parent
HPARAMS = _PACKAGE / "hparams" if (_PACKAGE / "hparams").is_dir() else _PACKAGE.parent / "hparams"
PRESETS = ("ours", "paper")


def read(name: str) -> dict[str, Any]:
    """The values of that file. A corpus whose demo needs none has no file."""
    path = HPARAMS / "overrides" / f"{name}.yaml"
    return tagged_yaml.parse(path.read_bytes()) if path.is_file() else {}


def preset(model: str, name: str) -> dict[str, Any]:
    """For a model file's `!applyref`."""
    if name not in PRESETS:
        raise InputError(f"preset must be one of {', '.join(PRESETS)}, not {name!r}")
    return read("paper" if name == "paper" else f"{model}-{name}")
