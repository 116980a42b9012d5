"""Write what the page is built with: the shipped model for the C library, and a noisy example."""

import json
import shutil
from pathlib import Path

import numpy as np
import soundfile as sf

from taer_brain.corpora import demo
from taer_brain.framing import RATE
from taer_brain.runtime import load_model
from taer_brain.storage.sources import CORE_FILE, DEFAULT_MODEL, SHIPPED

GENERATED = Path(__file__).parent / "generated"
PAGE_RATE = 48000  # the full band, and the rate of most sound cards


def write_model() -> None:
    shutil.copyfile(SHIPPED / DEFAULT_MODEL / CORE_FILE, GENERATED / CORE_FILE)
    (GENERATED / "model.json").write_text(json.dumps({"order": load_model(latency=0.04).order, "rate": PAGE_RATE}))


def write_example() -> None:
    pause = np.zeros(RATE // 2)
    parts = [pause]
    for voice in demo.VOICES:
        _, sentence, _ = next(demo.utterances(voice))
        parts += [sentence, pause]
    speech = np.concatenate(parts)
    noisy = speech + demo.noise("example", len(speech))
    sf.write(GENERATED / "example.wav", 0.7 * noisy / np.abs(noisy).max(), RATE)


if __name__ == "__main__":
    shutil.rmtree(GENERATED, ignore_errors=True)
    GENERATED.mkdir()
    write_model()
    write_example()
