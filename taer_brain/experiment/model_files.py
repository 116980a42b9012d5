"""Model files as plain data: finding and reading one, and telling a user's choices from our defaults."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from taer_brain import tagged_yaml
from taer_brain.errors import InputError
from taer_brain.tagged_yaml import Tagged

_PACKAGE = Path(__file__).parent.parent
HPARAMS = _PACKAGE / "hparams" if (_PACKAGE / "hparams").is_dir() else _PACKAGE.parent / "hparams"
# These only feed other keys. A run's own file has their values in place, and so does without them.
TABLES = ("chosen", "presets", "data")

Values = dict[str, Any]


def find(name: str) -> Path:
    if Path(name).is_file():
        return Path(name)
    if Path(name).stem in shipped() and Path(name).parent in (Path(), Path("hparams")):
        return HPARAMS / f"{Path(name).stem}.yaml"
    raise InputError(f"there is no model file {name}; give a YAML file or one of: {', '.join(shipped())}")


def read(path: Path) -> Values:
    try:
        values = tagged_yaml.parse(path.read_bytes())
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"{path} cannot be read as YAML: {error}") from error
    if not isinstance(values, dict) or not isinstance(values.get("model"), Tagged):
        raise InputError(f"{path} defines no model; start from a copy of {HPARAMS / 'taer.yaml'}")
    return values


@cache
def shipped() -> dict[str, Values]:
    """Our model files by name. Do not change them."""
    return {path.stem: read(path) for path in sorted(HPARAMS.glob("*.yaml"))}


def shipped_for(model: Tagged) -> str | None:
    """The name of our file for this class of model."""
    return next((name for name, ours in shipped().items() if ours["model"].tag == model.tag), None)


def inlined(values: Values, data: Mapping[str, Any], preset: Any) -> Values:
    """With the corpus's and the preset's values in place of `!ref <data[key]>` and `!ref <chosen[key]>`."""
    tables = {}
    if isinstance(values.get("data"), dict):
        values = values | {"data": values["data"] | data}
        tables["data"] = values["data"]
    if isinstance(values.get("presets"), dict) and "chosen" in values:
        tables["chosen"] = values["presets"].get(preset, {})

    def looked_up(node: Any) -> Any:
        match = isinstance(node, Tagged) and node.tag == "ref" and re.fullmatch(r"<(\w+)\[(\w+)\]>", node.value)
        return tables.get(match[1], {}).get(match[2], node) if match else node

    return {key: looked_up(node) for key, node in values.items()}


def edited_keys(values: Values, data: Mapping[str, Any], preset: Any) -> set[str]:
    """The keys that differ from our file for the same class of model or, for another class, from all our files."""
    name = shipped_for(values["model"])
    edited, flat = set(values), inlined(values, data, preset)
    for ours in [shipped()[name]] if name else shipped().values():
        our_flat = inlined(ours, data, preset)
        edited -= {key for key in ours if (values.get(key), flat.get(key)) == (ours[key], our_flat[key])}
    return edited
