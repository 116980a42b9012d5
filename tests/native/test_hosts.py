"""The installed library in other people's programs."""

import configparser
import ctypes
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, byref, c_float, c_ulong, c_void_p

import numpy as np
import pytest

from taer_brain.runtime import Stream
from tests.native.conftest import CMAKE
from tests.support import ROOT, error_db, hiss, shell


def in_python(x, rate, **options):
    stream = Stream(rate, **options)
    return np.concatenate([stream.process(x), stream.flush()])


def test_the_example_builds_from_pkg_config_and_equals_python(released, tmp_path, noisy):
    library = released / "installed/lib"
    flags = shell("pkg-config", "--cflags", "--libs", library / "pkgconfig/taer.pc").decode().split()
    shell("cc", ROOT / "native/examples/clean.c", *flags, "-o", tmp_path / "clean")
    for x in (noisy, noisy[:100]):
        output = shell(tmp_path / "clean", 48000, input=x.tobytes(), env=os.environ | {"LD_LIBRARY_PATH": str(library)})
        assert error_db(np.frombuffer(output, np.float32), in_python(x, 48000)) < -60


@pytest.mark.parametrize(
    "source", ["find_package(taer 1 REQUIRED)", f'add_subdirectory("{ROOT}/native" taer)'], ids=["found", "added"]
)
def test_a_cmake_project_links_it_and_keeps_its_own_names(released, tmp_path, noisy, source):
    programs = {"example": "static", "drive": "shared", "fuzz": "static"}
    lines = ["cmake_minimum_required(VERSION 3.16)", "project(theirs C)", source]
    for name, kind in programs.items():
        lines += [f'add_executable({name} "{ROOT}/native/examples/clean.c")']
        lines += [f"target_link_libraries({name} taer::taer_{kind})"]
    (tmp_path / "CMakeLists.txt").write_text("\n".join(lines))
    settings = [f"-DCMAKE_PREFIX_PATH={released}/installed", "-DCMAKE_BUILD_TYPE=Debug", "-DTAER_TESTS=ON"]
    shell(CMAKE, "-S", tmp_path, "-B", tmp_path / "build", *settings)
    shell(CMAKE, "--build", tmp_path / "build", "--target", *programs)
    x = noisy[8000:12000]
    for name in programs:
        output = shell(tmp_path / "build" / name, 16000, input=x.tobytes())
        assert error_db(np.frombuffer(output, np.float32), in_python(x, 16000)) < -60


def test_the_library_exports_its_header_and_imports_no_lock(released):
    def symbols(kind):
        lines = shell("nm", "-D", kind, released / "libtaer.so").decode().splitlines()
        return {line.split()[-1] for line in lines}

    header = (ROOT / "native/include/taer.h").read_text()
    assert all(f"{name}(" in header for name in symbols("--defined-only"))
    assert not [name for name in symbols("--undefined-only") if "pthread" in name or "atomic" in name]


@pytest.mark.parametrize(
    ("label", "rate", "control", "limit"),
    [
        ("taer_mono", 8000, ":controls=c0=12", 12),
        ("taer_stereo", 8000, "", None),
        ("taer_mono", 16000, "", None),
        ("taer_mono", 44100, ":controls=c0=12", 12),
        ("taer_stereo", 48000, "", None),
        ("taer_40ms_stereo", 48000, ":controls=c0=12", 12),
        ("taer_focus_mono", 8000, "", None),
        ("taer_focus_stereo", 16000, "", None),
    ],
)
def test_the_plug_in_gives_python_s_result_inside_ffmpeg(released, noisy, label, rate, control, limit):
    plugin, channels = released / "installed/lib/ladspa/taer_ladspa.so", 1 + label.endswith("stereo")
    assert plugin.stat().st_size < 4e6  # two sets of weights
    x = noisy[:, None] * np.float32([1, 0.4][:channels]) + hiss(len(noisy), channels) / 10
    raw = ["-f", "f32le", "-ar", rate, "-ac", channels]
    effect = f"ladspa=file={plugin}:plugin={label}:latency=1{control}"
    output = shell("ffmpeg", *raw, "-i", "-", "-af", effect, *raw, "-", input=x.tobytes())
    y = np.frombuffer(output, np.float32).reshape(-1, channels)
    if rate == 8000:  # the filters hear the zeros with which a host ends the signal
        x = np.pad(x, ((0, 384), (0, 0)))
    options = {"max_attenuation": limit, "latency": 0.04 if "40ms" in label else None, "focus": "focus" in label}
    assert error_db(y, in_python(x, rate, **options)[: len(noisy)]) < -60


class Descriptor(ctypes.Structure):
    """LADSPA's, of which each field takes a word."""

    _fields_ = (
        ("facts", c_void_p * 11),
        ("instantiate", CFUNCTYPE(c_void_p, c_void_p, c_ulong)),
        ("connect_port", CFUNCTYPE(None, c_void_p, c_ulong, c_void_p)),
        ("activate", CFUNCTYPE(None, c_void_p)),
        ("running", c_void_p * 4),
        ("cleanup", CFUNCTYPE(None, c_void_p)),
    )


@pytest.mark.parametrize(("rate", "delay"), [(8000, 224), (16000, 320), (48000, 960)])
def test_the_plug_in_reports_its_delay_before_it_runs(released, rate, delay):
    library = ctypes.CDLL(str(released / "taer_ladspa.so"))
    library.ladspa_descriptor.restype = POINTER(Descriptor)
    descriptor, latency = library.ladspa_descriptor(c_ulong(0)).contents, c_float()
    plugin = descriptor.instantiate(byref(descriptor), rate)
    descriptor.connect_port(plugin, 1, byref(latency))
    descriptor.activate(plugin)
    descriptor.cleanup(plugin)
    assert latency.value == delay


@contextmanager
def running(command, env):
    with subprocess.Popen(command, env=env) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(is_ready, process):
    for _ in range(600):
        if is_ready():
            return
        assert process.poll() is None
        time.sleep(0.1)
    pytest.fail(f"{process.args} never got ready")


SERVER = """
context.properties = { core.daemon = true  core.name = pipewire-0  support.dbus = false }
context.modules = [
    { name = libpipewire-module-protocol-native }
    { name = libpipewire-module-access }
    { name = libpipewire-module-client-node }
]
"""


@pytest.mark.skipif(not shutil.which("pipewire") and not os.environ.get("CI"), reason="install pipewire")
def test_the_installed_service_adds_the_microphone_to_pipewire_or_fails_aloud(released, tmp_path):
    share, unit = released / "installed/share", configparser.ConfigParser()
    unit.read(share / "systemd/user/taer-microphone.service")
    command = shlex.split(unit["Service"]["ExecStart"])
    settings = dict(word.split("=", 1) for word in shlex.split(unit["Service"]["Environment"]))
    shutil.copytree(share / "taer", tmp_path / "pipewire")
    (tmp_path / "pipewire/server.conf").write_text(SERVER)
    with tempfile.TemporaryDirectory() as sockets:  # a socket's path must be short
        env = {"PATH": os.environ["PATH"], "XDG_CONFIG_HOME": str(tmp_path), "XDG_RUNTIME_DIR": sockets}
        env["DISABLE_RTKIT"] = "1"
        with running(["pipewire", "-c", "server.conf"], env) as server:
            wait_for(lambda: "pipewire-0" in os.listdir(sockets), server)
            lost = subprocess.run(command, env=env | {"LADSPA_PATH": sockets}, capture_output=True, timeout=60)
            assert lost.returncode and b"taer_ladspa" in lost.stderr
            with running(command, env | settings) as client:
                wait_for(lambda: b'"node.name": "taer_microphone"' in shell("pw-dump", env=env), client)
