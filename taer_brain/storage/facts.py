"""What `taer info` says of a shipped model. It is stored, since working it out takes torch."""

import json
from pathlib import Path

from taer_brain.errors import check_order
from taer_brain.files import write_json

FACTS_FILE = "info.json"


def write_facts(folder: Path, by_order: list[dict[str, str]]) -> None:
    write_json(folder / FACTS_FILE, by_order, overwrite=True)


def read_facts(folder: Path, order: int | None) -> dict[str, str]:
    by_order = json.loads((folder / FACTS_FILE).read_text(encoding="utf-8"))
    check_order(order, len(by_order) - 1)
    return by_order[-1 if order is None else order]
