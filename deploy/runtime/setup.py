"""The light distribution. Its source files, version and version bounds are those of the full one."""

import os
from contextlib import chdir
from distutils.core import run_setup  # setuptools' own copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from packaging.requirements import Requirement
from setuptools import find_packages, setup
from setuptools.command.build import build

ROOT = "../.."
REQUIRED = ("av", "numpy", "onnxruntime", "soundfile", "soxr", "tqdm", "webencodings")
EXTRAS = ("livekit", "pipecat")

with chdir(ROOT):
    full: Any = run_setup("setup.py", stop_after="init")
requirements = {Requirement(line).name: line for line in full.install_requires}
for core in full.ext_modules:
    # Absolute, so that the objects of "../.." are not written outside the build folder.
    core.sources = [os.path.abspath(f"{ROOT}/{path}") for path in core.sources]
    core.include_dirs = [f"{ROOT}/{path}" for path in core.include_dirs]
    core.depends = []


class WithEachWeightOnce(build):
    """Of the forms that a shipped model has, keeps the one that this install runs."""

    def run(self) -> None:
        super().run()
        package = Path(self.build_lib, "taer_brain")
        has_core = any(package.glob("engines/libtaer*"))
        for folder in package.glob("weights/*"):
            for_core, graphs = list(folder.glob("*.taer")), list(folder.glob("*.onnx"))
            needed = for_core if has_core and for_core else graphs
            contents = b"".join(file.read_bytes() for file in needed)  # a graph names the files that hold its weights
            for file in folder.iterdir():
                named = file in needed or file.name.encode() in contents
                if file.suffix in (".ckpt", ".taer", ".onnx", ".bin") and not named:
                    file.unlink()


# A build folder that stayed would put the files of an earlier release into the next.
with TemporaryDirectory() as scratch:
    setup(
        name="taer-brain-runtime",
        version=full.get_version(),
        description="TaEr speech enhancement for files and live streams, without torch",
        long_description=Path("README.md").read_text(encoding="utf-8"),
        long_description_content_type="text/markdown",
        license=full.get_license(),
        python_requires=full.python_requires,
        packages=find_packages(ROOT, include=["taer_brain*"]),
        package_dir={"taer_brain": f"{ROOT}/taer_brain"},
        package_data={"taer_brain": ["py.typed", "weights/*/*", "evaluation/report.html"]},
        include_package_data=False,
        ext_modules=full.ext_modules,
        install_requires=[requirements[name] for name in REQUIRED],
        extras_require={name: full.extras_require[name] for name in EXTRAS},
        cmdclass={"build": WithEachWeightOnce},
        entry_points=full.entry_points,
        options={"build": {"build_base": scratch}, "egg_info": {"egg_base": scratch}},
    )
