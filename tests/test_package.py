import ast
import os
import shutil
import sys
from importlib.util import resolve_name

import soundfile as sf

import taer_brain
from tests.support import ROOT, TINY_FLAGS, hiss, shell, write

# A module may import its own layer and those after it.
LAYERS = """
    cli experiment training inference corpora data simulation evaluation text integrations runtime export engines
    storage audio models spatial
""".split()


def imported_packages(file):
    """The parts of taer_brain that a file imports, in any form and at any depth."""
    package = file.relative_to(ROOT).parent.parts
    names = []
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), ".".join(package))
            names += [f"{base}.{alias.name}" for alias in node.names]
    parts = {name.split(".")[1] for name in names if name.startswith("taer_brain.")}
    # The root's own names stand for the package that defines them.
    return {taer_brain._HOMES.get(part, part).split(".")[0] for part in parts}


def test_imports_point_downwards():
    assert {file.parent.name for file in (ROOT / "taer_brain").glob("*/__init__.py")} == set(LAYERS)
    upwards = set()
    for file in (ROOT / "taer_brain").rglob("*.py"):
        home = file.relative_to(ROOT / "taer_brain").parts[0]
        if home not in ("__init__.py", "__main__.py"):
            # Modules at the top, such as errors.py, lie below every package.
            above = LAYERS if home.endswith(".py") else LAYERS[: LAYERS.index(home)]
            upwards |= {(str(file), name) for name in imported_packages(file) if name in above}
    assert not upwards


def test_a_wheel_enhances_and_trains_outside_the_checkout(tmp_path, sources):
    checkout = shutil.copytree(
        ROOT, tmp_path / "checkout", ignore=shutil.ignore_patterns(".*", "results", "build", "*.so")
    )
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"]
    shell(*pip, "--target", tmp_path / "site", checkout)
    shutil.rmtree(checkout)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = shell(sys.executable, "-c", "import taer_brain; print(taer_brain.__file__)", **options)
    assert where.decode().startswith(str(tmp_path / "site"))
    taer = [sys.executable, tmp_path / "site/bin/taer"]
    assert b"the C core" in shell(*taer, "info", **options)
    shell(*taer, "enhance", write(tmp_path / "in.wav", hiss(3000)), "-o", "out.wav", **options)
    assert sf.info(tmp_path / "out.wav").frames == 3000
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", "run"]
    shell(*taer, "train", *folders, *TINY_FLAGS, "--max-steps", 1, "--valid-mixtures", 1, **options)
    assert (tmp_path / "run/model/enhance_model.ckpt").is_file()
