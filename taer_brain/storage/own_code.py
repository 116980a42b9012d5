"""A researcher's own Python files, which travel in the model folder beside the YAML that names them."""

import ast
import importlib
import sys
from collections.abc import Iterator
from pathlib import Path

from taer_brain.tagged_yaml import Tagged, nodes


def own_files(blueprint: Tagged, folder: Path) -> list[Path]:
    """The modules in `folder` that the blueprint names, and those in it that they import. Nothing is run.

    The standard `modulefinder` fails on a package without an `__init__.py`.
    """
    waiting = [node.tag.partition(":")[2].split(".") for node in nodes(blueprint) if isinstance(node, Tagged)]
    found: set[Path] = set()
    while waiting:
        parts = waiting.pop()
        if parts[:1] in ([], ["taer_brain"]) or not all(map(str.isidentifier, parts)):
            continue
        waiting.append(parts[:-1])
        for file in {Path(*parts).with_suffix(".py"), Path(*parts, "__init__.py")} - found:
            if (folder / file).is_file():
                found.add(file)
                waiting += _imports((folder / file).read_bytes(), file.parent.parts)
    return sorted(found)


def _imports(code: bytes, package: tuple[str, ...]) -> Iterator[list[str]]:
    for node in ast.walk(ast.parse(code)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = [*package[: len(package) + 1 - node.level]] if node.level else []
            base += node.module.split(".") if node.module else []
            yield from (base if alias.name == "*" else [*base, alias.name] for alias in node.names)


def make_importable(blueprint: Tagged, folder: Path) -> None:
    """Two models may each bring a module of one name, so a different one that is already imported is forgotten."""
    files = own_files(blueprint, folder)
    if not files:
        return
    names = {".".join(file.with_suffix("").parts).removesuffix(".__init__"): folder / file for file in files}
    if any(_differs(name, file) for name, file in names.items()):
        packages = {name.partition(".")[0] for name in names}
        for name in [name for name in sys.modules if name.partition(".")[0] in packages]:
            del sys.modules[name]
    sys.path.insert(0, str(folder.absolute()))
    importlib.invalidate_caches()


def _differs(name: str, file: Path) -> bool:
    imported = getattr(sys.modules.get(name), "__file__", None)
    return imported is not None and not (Path(imported).is_file() and Path(imported).read_bytes() == file.read_bytes())
