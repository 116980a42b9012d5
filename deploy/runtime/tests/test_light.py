"""Run by .ci/light, in an environment that holds the light distribution and pytest alone."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile as sf

from taer_brain import TaErError
from taer_brain.runtime import Stream, enhance, load_model
from taer_brain.storage.sources import SHIPPED, WEIGHTS_FILE, shipped_names

SOURCE = Path(__file__).parents[3] / "taer_brain"
WITH_GRAPHS = sorted(path.parent.name for path in SOURCE.glob("weights/*/graph-16000.onnx"))
RATE = 48000
HISS = np.random.default_rng(0).normal(0, 1000, 2 * RATE).astype("<i2")


def taer(*arguments, **options):
    command = [Path(sys.executable).with_name("taer"), *map(str, arguments)]
    return subprocess.run(command, capture_output=True, timeout=120, check=False, **options)


def write_hiss(path, codec):
    frame = av.AudioFrame.from_ndarray(HISS[None], "s16", "mono")
    frame.rate = RATE
    with av.open(path, "w") as file:
        track = file.add_stream(codec, RATE, layout="mono")
        file.mux([*track.encode(frame), *track.encode()])
    return path


def rms(path):
    to_float = av.AudioResampler("flt")
    with av.open(path) as file:
        frames = [part for frame in file.decode(audio=0) for part in to_float.resample(frame)]
    return np.concatenate([frame.to_ndarray() for frame in frames], 1).std()


def test_the_installed_copy_runs_and_torch_is_absent():
    assert SHIPPED.is_relative_to(sys.prefix)
    assert find_spec("torch") is None


@pytest.mark.parametrize("name", WITH_GRAPHS)
def test_a_model_has_its_weights_once_and_runs_at_each_of_its_rates(name):
    rates = sorted({int(path.stem.split("-")[1]) for path in SOURCE.glob(f"weights/{name}/*.onnx")})
    assert load_model(name).rates == tuple(rates)
    forms = {path.suffix for path in (SHIPPED / name).iterdir()} & {".taer", ".bin", ".ckpt"}
    assert forms in ({".taer"}, {".bin"}, {".bin", ".ckpt"})
    if ".ckpt" in forms:  # the other file then holds only tables
        assert 10 * (SHIPPED / name / "graphs.bin").stat().st_size < (SHIPPED / name / WEIGHTS_FILE).stat().st_size


def test_the_package_is_under_50_mb_even_unpacked():
    assert sum(path.stat().st_size for path in SHIPPED.parent.rglob("*") if path.is_file()) < 50e6


def test_the_core_runs_unless_there_was_no_compiler():
    engine = b"ONNX Runtime; install with a C compiler" if os.environ.get("CC") == "false" else b"the C core"
    assert engine in taer("info").stdout


def test_a_shipped_model_without_graphs_asks_for_the_full_package():
    for name in set(shipped_names()) - set(WITH_GRAPHS):
        with pytest.raises(TaErError, match="comes with the full package"):
            load_model(name)


@pytest.mark.parametrize("model", WITH_GRAPHS)
def test_a_shipped_model_cleans(model):
    audio = HISS.reshape(-1, load_model(model).channels)
    assert enhance(audio, RATE, model).std() < 0.3 * HISS.std() / 32768


@pytest.mark.parametrize("model", shipped_names())
def test_a_shipped_model_is_described(model):
    done = taer("info", model)
    assert b"parameters" in done.stdout, done.stderr


def test_a_folder_of_all_formats_is_cleaned(tmp_path):
    codecs = {"wav": "pcm_s16le", "flac": "flac", "mp3": "mp3", "opus": "libopus", "m4a": "aac", "mkv": "aac"}
    (tmp_path / "in").mkdir()
    files = [write_hiss(tmp_path / f"in/hiss.{extension}", codec) for extension, codec in codecs.items()]
    done = taer("enhance", tmp_path / "in", "-o", tmp_path / "out")
    assert done.returncode == 0, done.stderr
    for file in files:
        assert rms(tmp_path / "out" / file.name) < 0.3 * rms(file), file.name
    assert sf.info(tmp_path / "out/hiss.wav").frames == len(HISS)


@pytest.mark.parametrize("channels", ["linked", "mix", "beamform"])
def test_several_channels_are_cleaned(channels):
    audio, limit = HISS.reshape(-1, 3), 0.8 * HISS.std() / 32768
    assert enhance(audio, 22050, channels=channels).std() < limit
    assert Stream(22050, channels=channels).process(audio).std() < limit


def test_a_loudness_is_set():
    voice, rate = sf.read(SOURCE / "corpora/demo_speech/john_00.ogg")
    loud, quiet = (enhance(voice, rate, loudness=lufs).std() for lufs in (-24, -30))
    assert loud / quiet == pytest.approx(2, rel=0.05)


def test_a_pipe_is_cleaned():
    done = taer("stream", "--rate", RATE, input=HISS.tobytes())
    np.testing.assert_allclose(np.frombuffer(done.stdout, "<i2"), 32768 * enhance(HISS, RATE, "taerband"), atol=1)


@pytest.mark.parametrize(
    "command",
    [
        ["export", "-o", "taer.onnx"],
        ["train", "--speech", ".", "--noise", ".", "-o", "run"],
        ["transcribe", "hiss.wav"],
        ["enhance", "hiss.wav", "-o", "clean.wav", "--model", SOURCE / "weights/taerband"],
    ],
    ids=lambda command: command[0],
)
def test_what_needs_the_full_package_says_how_to_get_it(tmp_path, command):
    sf.write(tmp_path / "hiss.wav", HISS, RATE)
    done = taer(*command, cwd=tmp_path)
    assert done.returncode == 1
    assert b"`pip uninstall taer-brain-runtime`, then `pip install .`" in done.stderr
    assert b"Traceback" not in done.stderr
