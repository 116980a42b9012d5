"""Model files as plain data: finding and reading one, and looking up the keys that it leaves open."""

import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from taer_brain import overrides, tagged_yaml
from taer_brain.errors import InputError
from taer_brain.overrides import HPARAMS
from taer_brain.tagged_yaml import Tagged

# These only feed other keys. A run's own file has their values in place, and so does without them.
TABLES = ("chosen", "presets", "losses", "usual", "data")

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


def open_keys(values: Values) -> set[str]:
    """Those that only look a value up in one of the file's tables."""
    looked_up = {key for key, node in values.items() if (place := _place(node)) and place[0] in TABLES}
    return looked_up | (values.keys() & TABLES)


def inlined(values: Values, data: Mapping[str, Any], preset: Any) -> Values:
    """With the corpus's, the preset's and the usual values in place of the references to them."""
    if isinstance(values.get("data"), dict):
        values = values | {"data": values["data"] | data}
    tables = {name: values[name] for name in TABLES if name in values}

    def looked_up(node: Any) -> Any:
        if isinstance(node, Tagged) and node.tag == "applyref:taer_brain.overrides.preset":
            return overrides.preset(str(next(iter(node.value), "")), preset)
        name, key = _place(node) or ("", "")
        table = tables.get(name)
        return table.get(preset if key is None else key, node) if isinstance(table, dict) else node

    if preset is not None and "chosen" in tables:
        tables["chosen"] = looked_up(tables["chosen"])
    return {key: node if key in TABLES else looked_up(node) for key, node in values.items()}


def preset_changes(values: Values) -> list[str]:
    """The keys in which a run's settings depart from the preset that they name."""
    ours = shipped().get(shipped_for(values["model"]) or "", {})
    if "chosen" not in ours or values.get("preset") not in overrides.PRESETS:
        return []
    preset = inlined(ours, {}, values["preset"])
    keys = [key for key in preset if tagged_yaml.references(ours[key]) & {"chosen", "losses"}]
    used = {key: tagged_yaml.follow(values.get(key, False), values) for key in keys}
    return [key for key in keys if used[key] != tagged_yaml.follow(preset[key], preset)]


def _place(node: Any) -> tuple[str, str | None] | tuple[()]:
    """The table and the key in it that a node names. A key of None is the preset's name."""
    if isinstance(node, Tagged) and node.tag == "ref" and (match := re.fullmatch(r"<(\w+)\[(\w+)\]>", node.value)):
        return match[1], match[2]
    by_preset = (
        Tagged("applyref:operator.getitem", [Tagged("ref", f"<{t}>"), Tagged("ref", "<preset>")]) for t in TABLES
    )
    return next(((table, None) for table, form in zip(TABLES, by_preset, strict=True) if node == form), ())
