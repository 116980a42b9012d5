"""The installed library in other people's programs."""

import os

import numpy as np
import pytest

from taer_brain.runtime import Stream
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


def test_the_library_exports_its_header_and_imports_no_lock(released):
    def symbols(kind):
        lines = shell("nm", "-D", kind, released / "libtaer.so").decode().splitlines()
        return {line.split()[-1] for line in lines}

    header = (ROOT / "native/include/taer.h").read_text()
    assert all(f"{name}(" in header for name in symbols("--defined-only"))
    assert not [name for name in symbols("--undefined-only") if "pthread" in name or "atomic" in name]


@pytest.mark.parametrize(
    ("label", "rate", "control", "limit"),
    [("taer_mono", 16000, "", None), ("taer_mono", 44100, ":controls=c0=12", 12), ("taer_stereo", 48000, "", None)],
)
def test_the_plug_in_gives_python_s_result_inside_ffmpeg(released, noisy, label, rate, control, limit):
    plugin, channels = released / "installed/lib/ladspa/taer_ladspa.so", 1 + (label == "taer_stereo")
    assert plugin.stat().st_size < 3e6
    x = noisy[:, None] * np.float32([1, 0.4][:channels]) + hiss(len(noisy), channels) / 10
    raw = ["-f", "f32le", "-ar", rate, "-ac", channels]
    effect = f"ladspa=file={plugin}:plugin={label}:latency=1{control}"
    output = shell("ffmpeg", *raw, "-i", "-", "-af", effect, *raw, "-", input=x.tobytes())
    y = np.frombuffer(output, np.float32).reshape(-1, channels)
    assert error_db(y, in_python(x, rate, max_attenuation=limit)) < -60
