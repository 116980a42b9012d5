"""Builds native/ with warnings as errors: as users do, and under AddressSanitizer and UBSan.

For another processor or system, name its compiler in CC or CMAKE_TOOLCHAIN_FILE, and its emulator in TAER_EMULATOR.
The sanitizers are then left out.
"""

import os
import shutil
import sys
from pathlib import Path

import pytest

from tests.support import ROOT, shell

EMULATOR = os.environ.get("TAER_EMULATOR", "").split()
SANITIZE = "-O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
CMAKE = shutil.which("cmake", path=Path(sys.executable).parent) or "cmake"


def build(folder, *settings):
    shell(CMAKE, "-S", ROOT / "native", "-B", folder, "-DTAER_TESTS=ON", *settings)
    shell(CMAKE, "--build", folder)
    return folder


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The build folder. What it installs is under installed/."""
    folder = build(tmp_path_factory.mktemp("released"), "-DCMAKE_INSTALL_LIBDIR=lib")
    shell(CMAKE, "--install", folder, "--prefix", folder / "installed")
    return folder


@pytest.fixture(scope="session")
def program(tmp_path_factory):
    """ "drive", "fuzz" or "example" -> the command that runs it."""
    sanitized = [] if EMULATOR else ["-DCMAKE_BUILD_TYPE=None", f"-DCMAKE_C_FLAGS={SANITIZE}"]
    folder = build(tmp_path_factory.mktemp("checked"), "-DTAER_WEIGHTS=", *sanitized)
    return lambda name: [*EMULATOR, str(next(folder.glob(f"taer_{name}*")))]
