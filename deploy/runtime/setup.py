"""The light distribution. Its source files, version and version bounds are those of the full one."""

import os
from contextlib import chdir
from distutils.core import run_setup  # setuptools' own copy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from packaging.requirements import Requirement
from setuptools import find_packages, setup

ROOT = "../.."
REQUIRED = ("av", "numpy", "onnxruntime", "soundfile", "soxr", "tqdm")
EXTRAS = ("livekit", "pipecat")

with chdir(ROOT):
    full: Any = run_setup("setup.py", stop_after="init")
requirements = {Requirement(line).name: line for line in full.install_requires}
for core in full.ext_modules:
    # Absolute, so that the objects of "../.." are not written outside the build folder.
    core.sources = [os.path.abspath(f"{ROOT}/{path}") for path in core.sources]
    core.include_dirs = [f"{ROOT}/{path}" for path in core.include_dirs]
    core.depends = []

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
        package_data={"taer_brain": ["py.typed", "weights/*/*"]},
        exclude_package_data={"taer_brain": ["weights/*/*.ckpt"]},
        include_package_data=False,
        ext_modules=full.ext_modules,
        install_requires=[requirements[name] for name in REQUIRED],
        extras_require={name: full.extras_require[name] for name in EXTRAS},
        entry_points=full.entry_points,
        options={"build": {"build_base": scratch}, "egg_info": {"egg_base": scratch}},
    )
