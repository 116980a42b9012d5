"""The checks that stored YAML passes before anything that it names is built."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from taer_brain.errors import ModelError
from taer_brain.tagged_yaml import Tagged, nodes

# What a run's file may name that writes or deletes files, and its argument that says where.
WRITERS = {
    "new:speechbrain.utils.train_logger.FileTrainLogger": "save_file",
    "new:taer_brain.training.checkpoints.AtomicCheckpointer": "checkpoints_dir",
}
_REMEDY = "If you trust the author, pass --trust (in Python: trust=True)"


def refuse_code(tree: Any, source: Path, harmless: Collection[str]) -> None:
    """Refuse a tree that could run code of its author's choice. Callers skip this if the user trusts the author.

    `harmless` holds the tags, and any tuples, that may pass.
    """
    for danger in _dangers(tree, harmless):
        raise ModelError(f"{source} is refused: {danger} could run code of its author's choice. {_REMEDY}")


def refuse_writing_elsewhere(tree: Any, source: Path, folder: Path) -> None:
    """Refuse a resolved tree whose log or checkpoints lie outside the run's `folder`."""
    for node in nodes(tree):
        if isinstance(node, Tagged) and node.tag in WRITERS:
            target = node.value.get(WRITERS[node.tag]) if isinstance(node.value, dict) else None
            if not (isinstance(target, str) and Path(target).resolve().is_relative_to(folder.resolve())):
                raise ModelError(f"{source} is refused: its {WRITERS[node.tag]} is not within {folder}. {_REMEDY}")


def _dangers(tree: Any, harmless: Collection[str]) -> Iterator[str]:
    for node in nodes(tree):
        if isinstance(node, Tagged) and node.tag not in (*harmless, "ref"):
            yield f"!{node.tag}"
        elif isinstance(node, str) and node.startswith("(") and node not in harmless:
            # HyperPyYAML reads a tuple with an unsafe loader.
            yield repr(node)
