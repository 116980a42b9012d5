"""Write what the page is built with: the shipped model as one graph per order, and a noisy example."""

import shutil
from pathlib import Path

import numpy as np
import soundfile as sf

from taer_brain.cli.main import main as taer
from taer_brain.corpora import demo
from taer_brain.framing import RATE
from taer_brain.runtime import load_model

GENERATED = Path(__file__).parent / "generated"
PAGE_RATE = 48000  # the full band, and the rate of most sound cards


def write_graphs() -> None:
    for order in range(load_model().order + 1):
        graph = GENERATED / f"order{order}.onnx"
        taer(["export", "--rate", str(PAGE_RATE), "--order", str(order), "-o", str(graph)])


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
    write_graphs()
    write_example()
