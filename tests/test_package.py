import ast
import os
import shutil
import sys

import soundfile as sf

from tests.support import ROOT, TINY_FLAGS, hiss, shell, write

# A module may import its own layer and those after it.
LAYERS = """
    cli training inference corpora data simulation evaluation integrations runtime export engines storage
    spatial models audio
""".split()


def test_imports_point_downwards():
    upwards = set()
    for file in (ROOT / "taer_brain").glob("*/*.py"):
        nodes = ast.walk(ast.parse(file.read_text(encoding="utf-8")))
        modules = [node.module.split(".") for node in nodes if isinstance(node, ast.ImportFrom)]
        above = LAYERS[: LAYERS.index(file.parent.name)]
        name = f"{file.parent.name}/{file.name}"
        upwards |= {(name, parts[1]) for parts in modules if parts[0] == "taer_brain" and set(parts[1:2]) & set(above)}
    assert not upwards


def test_a_wheel_enhances_and_trains_outside_the_checkout(tmp_path, sources):
    checkout = shutil.copytree(ROOT, tmp_path / "checkout", ignore=shutil.ignore_patterns(".*", "results", "build"))
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-index"]
    shell(*pip, "--target", tmp_path / "site", checkout)
    shutil.rmtree(checkout)
    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    where = shell(sys.executable, "-c", "import taer_brain; print(taer_brain.__file__)", **options)
    assert where.decode().startswith(str(tmp_path / "site"))
    taer = [sys.executable, tmp_path / "site/bin/taer"]
    shell(*taer, "enhance", write(tmp_path / "in.wav", hiss(3000)), "-o", "out.wav", **options)
    assert sf.info(tmp_path / "out.wav").frames == 3000
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", "run"]
    shell(*taer, "train", *folders, *TINY_FLAGS, "--max-steps", 1, "--valid-mixtures", 1, **options)
    assert (tmp_path / "run/model/enhance_model.ckpt").is_file()
