"""The one check that stored YAML passes before anything that it names is built."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from taer_brain.errors import ModelError
from taer_brain.tagged_yaml import Tagged, nodes


def refuse_code(tree: Any, source: Path, harmless: Collection[str]) -> None:
    """Refuse a tree that could run code of its author's choice. Callers skip this if the user trusts the author.

    `harmless` holds the tags, and any tuples, that may pass.
    """
    for danger in _dangers(tree, harmless):
        raise ModelError(
            f"{source} is refused: {danger} could run code of its author's choice. "
            "If you trust the author, pass --trust (in Python: trust=True)"
        )


def _dangers(tree: Any, harmless: Collection[str]) -> Iterator[str]:
    for node in nodes(tree):
        if isinstance(node, Tagged) and node.tag not in (*harmless, "ref"):
            yield f"!{node.tag}"
        elif isinstance(node, str) and node.startswith("(") and node not in harmless:
            # HyperPyYAML reads a tuple with an unsafe loader.
            yield repr(node)
