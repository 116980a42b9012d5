"""Small things that several test files need."""

import errno
import os
import re
import resource
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import av
import numpy as np
import soundfile as sf
import torch

from taer_brain import models, overrides
from taer_brain.corpora import demo
from taer_brain.evaluation.asr import Segment, Transcriber
from taer_brain.evaluation.metrics import Signals
from taer_brain.simulation.rooms.distant import Distant
from taer_brain.simulation.rooms.microphones import ambisonic, spaced
from taer_brain.simulation.settings import DistantSettings
from taer_brain.storage import folder as storage
from taer_brain.tagged_yaml import Tagged

ROOT = Path(__file__).parent.parent
TAER = [sys.executable, "-m", "taer_brain"]
LIVE = "taerband"  # streams run it, and whole recordings do only when it is named
TINY = {"order": 1, "width": 8, "full_width": 16}
TINY_FLAGS = [word for key, value in TINY.items() for word in (f"--{key}", str(value))]


class Loop:
    """One recording as a pool of sources."""

    def __init__(self, audio):
        self.audio = audio

    def piece(self, rng, samples):
        return np.roll(self.audio, rng.integers(len(self.audio)))[:samples]

    def segment(self, rng, samples):
        return np.resize(self.piece(rng, samples), samples)

    def talker(self, rng):
        return self


def distant(turns, seed=0, microphones=None):
    """A hard room's recording of the turns, in B-format or by spaced microphones, and its target."""
    build = partial(spaced, microphones) if microphones else ambisonic
    speech, noise = Loop(turns[0][::-1]), Loop(demo.noise("room"))
    settings = DistantSettings(rt60_range=(0.6, 0.8), distance_range=(2, 3), snr_db_range=(3, 6), quiet_share=0)
    return Distant(speech, noise, settings, build).record(turns, np.random.default_rng(seed))


def demo_settings(corpus):
    """What a recipe's demo tells that corpus."""
    return {key: value for key, value in overrides.read(f"demo-{corpus.name}").items() if key in corpus.model_fields}


def stirred(name, **settings):
    """An untrained model in which no layer is zero, so that every path shows in the output."""
    torch.manual_seed(0)
    model = getattr(models, name)(**settings).eval()
    with torch.no_grad():
        for parameter in model.parameters():
            parameter += 0.02 * torch.randn_like(parameter)
    return model


def save_model(folder, name="TaErBand", **settings):
    settings = (TINY if name == "TaErBand" else {}) | settings
    model = stirred(name, **settings)
    storage.save(folder, model, Tagged(f"new:taer_brain.models.{name}", settings), "---\nlicense: mit\n---\n# A test\n")
    return model


def write(path, content, rate=16000, subtype=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    else:
        sf.write(path, content, rate, subtype)
    return path


def with_layout(path, x, layout, start=0, picture=False):
    """(samples, channels) at 16 kHz as FLAC sound that names its loudspeakers, and may start after a picture."""
    with av.open(str(path), "w") as output:
        track = output.add_stream("flac", 16000, layout=layout)
        if picture:
            video = output.add_stream("mpeg4", 1, width=32, height=32)
            output.mux([*video.encode(av.VideoFrame(32, 32, "yuv420p")), *video.encode()])
        frame = av.AudioFrame.from_ndarray(np.float32(x).reshape(1, -1), "flt", layout)
        frame.rate, frame.pts = 16000, round(start * 16000)
        output.mux([*track.encode(frame), *track.encode()])
    return path


@contextmanager
def full_disk(size):
    """No file of this process can grow past so many bytes."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def lock_folders(monkeypatch, *names):
    """Folders of these names cannot be listed. A mode would not stop the superuser."""
    scandir = os.scandir

    def refusing(path):
        if not isinstance(path, int) and Path(path).name in names:
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)
        return scandir(path)

    monkeypatch.setattr(os, "scandir", refusing)


def scripted(texts):
    """A recogniser that hears one of these texts in each recording, in turn."""
    texts = iter(texts)
    return Transcriber(lambda audio, timed: [Segment(0, len(audio) / 16000, next(texts))])


def logged(folder, name, start=False):
    """A figure at each validation. That before the first step counts only with `start`."""
    lines = [line for line in (folder / "train_log.txt").read_text().splitlines() if start or "steps: 0," not in line]
    return [float(value) for value in re.findall(f"{name}: ([^, \n]+)", "\n".join(lines))]


def hiss(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, shape).astype(np.float32)


def si_snr(estimate, reference):
    return Signals(np.asarray(estimate), np.asarray(reference)).si_snr


def stoi(estimate, reference):
    return Signals(estimate, reference).stoi


def level_db(x):
    return 10 * np.log10(np.mean(np.square(x, dtype=np.float64)) + 1e-30)


def error_db(found, expected):
    assert np.shape(found) == np.shape(expected)
    return level_db(found - expected) - level_db(expected)


def shell(*command, **options):
    """Run a program that must succeed, and return its output."""
    done = subprocess.run([str(word) for word in command], capture_output=True, timeout=600, check=False, **options)
    assert done.returncode == 0, done.stderr.decode(errors="replace")[-3000:]
    return done.stdout


def delayed(x, samples):
    return np.pad(x, (round(samples), 0))[: len(x)]


def echo_fall_db(output, voice, echo):
    """How much more of the echo than of the voice is gone."""
    direct, late = np.linalg.lstsq(np.stack([voice, echo], 1), output, rcond=None)[0]
    return 20 * np.log10(abs(direct / late))
