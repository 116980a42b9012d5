"""WB-PESQ and STOI against the dry voice in measured rooms, beside single-channel WPE, and what the level does."""

from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.data import add_data, in_a_room, load_data, mix
from taer_brain.audio.reading import find_audio
from taer_brain.evaluation.metrics import Signals
from taer_brain.runtime import enhance, load_model
from taer_brain.simulation.augment import rms
from taer_brain.spatial.wiener import ArraySettings, dereverberate
from taer_brain.storage.sources import DRY_MODEL, OFFLINE_MODEL

SNR_DB = 20
ECHO_GAIN, ECHO_SAMPLES = 0.5, (960, 1920, 4000)  # 60, 120 and 250 ms
# The usual settings for one microphone, as in the REVERB challenge.
ONE_MICROPHONE = ArraySettings(wpe_hop=128, wpe_delay=3, wpe_taps=37, wpe_iterations=3)

Enhancer = Callable[[np.ndarray], np.ndarray]


def wpe(x: np.ndarray) -> np.ndarray:
    return dereverberate(x[:, None], ONE_MICROPHONE)[:, 0]


def with_echo(voice: np.ndarray, delay: int) -> np.ndarray:
    x = voice + ECHO_GAIN * np.pad(voice, (delay, 0))[: len(voice)]
    return x * (rms(voice) / rms(x))


def cell(run: Enhancer, inputs: Sequence[np.ndarray], voices: Sequence[np.ndarray]) -> str:
    """Each input holds its voice at that voice's own level."""
    pairs = list(zip(map(run, inputs), voices, strict=True))
    pesq, stoi = np.mean([(scored.wb_pesq, scored.stoi) for scored in (Signals(*pair) for pair in pairs)], 0)
    changes = [20 * np.log10(rms(output) / rms(voice)) for output, voice in pairs]
    return f"{pesq:.2f} / {stoi:.3f} / {np.mean(changes):+.1f} ({max(changes, key=abs):+.1f})"


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 33, (4, 10))
    parser.add_argument("rooms", type=Path, help="measured responses of buildings that training did not use")
    options = parser.parse_args()
    utterances, noise = load_data(options)
    voices = [utterance.clean for utterance in utterances]
    heard = list(map(in_a_room, voices, cycle(find_audio(options.rooms))))
    noisy = [mix(utterance.name, x, noise, SNR_DB) for utterance, x in zip(utterances, heard, strict=True)]
    conditions = (heard, noisy, list(map(with_echo, voices, cycle(ECHO_SAMPLES))), voices)
    enhancers: dict[str, Enhancer] = {"Unprocessed": np.asarray, "WPE": wpe}
    for name in (OFFLINE_MODEL, options.model or DRY_MODEL):
        enhancers[name] = partial(enhance, model=load_model(name))
    print("WB-PESQ / STOI / mean (and worst) change of level in dB\n")
    print(f"| | In a room | With noise at {SNR_DB} dB | One distinct echo | Dry and clean |\n|---|---|---|---|---|")
    for name, run in enhancers.items():
        print(f"| {name} | {' | '.join(cell(run, inputs, voices) for inputs in conditions)} |", flush=True)


if __name__ == "__main__":
    main()
