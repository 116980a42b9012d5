"""Small things that several test files need."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import soundfile as sf
import torch

from taer_brain import models
from taer_brain.evaluation.metrics import Signals
from taer_brain.storage import folder as storage
from taer_brain.tagged_yaml import Tagged

ROOT = Path(__file__).parent.parent
TAER = [sys.executable, "-m", "taer_brain"]
TINY = {"order": 1, "width": 8, "full_width": 16}
TINY_FLAGS = [word for key, value in TINY.items() for word in (f"--{key}", str(value))]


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


def logged(folder, name):
    return [float(value) for value in re.findall(f"{name}: ([^, \n]+)", (folder / "train_log.txt").read_text())]


def hiss(*shape, seed=0):
    return np.random.default_rng(seed).normal(0, 0.05, shape).astype(np.float32)


def si_snr(estimate, reference):
    return Signals(np.asarray(estimate), np.asarray(reference)).si_snr


def level_db(x):
    return 10 * np.log10(np.mean(np.square(x, dtype=np.float64)) + 1e-30)


def shell(*command, **options):
    """Run a program that must succeed, and return its output."""
    done = subprocess.run([str(word) for word in command], capture_output=True, timeout=600, check=False, **options)
    assert done.returncode == 0, done.stderr.decode(errors="replace")[-3000:]
    return done.stdout
