"""The stream's speech probability beside Silero VAD's, on simulated scenes of speech and pauses in noise."""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import torch
from scipy.stats import mannwhitneyu

from benchmarks.data import add_data, load_data, mix, snr_in_turn
from benchmarks.peers import silero_probabilities
from taer_brain.engines.stages import Model
from taer_brain.framing import HOP, RATE
from taer_brain.runtime import Stream, load_model
from taer_brain.simulation.augment import unit
from taer_brain.training.losses import speaking

PAUSE_SECONDS = 2


def our_probabilities(model: Model, x: np.ndarray) -> list[float | None]:
    stream, found = Stream(model=model), []
    for block in x.reshape(-1, HOP):
        stream.process(block)
        found.append(stream.speech_probability)
    return found


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 30, (3, 8))
    parser.add_argument("peers", type=Path, help="a folder with silero_vad.onnx")
    options = parser.parse_args()
    (utterances, noise), model = load_data(options), load_model(options.model)
    labels, found = [], {"Ours": list[object](), "Silero VAD": list[object]()}
    for number, utterance in enumerate(utterances):
        clean = np.pad(utterance.clean, (PAUSE_SECONDS * RATE, PAUSE_SECONDS * RATE + -len(utterance.clean) % HOP))
        noisy = mix(utterance.name, clean, noise, snr_in_turn(number))
        labels += speaking(torch.from_numpy(unit(clean))[None])[0].bool().tolist()
        found["Ours"] += our_probabilities(model, noisy)
        found["Silero VAD"] += silero_probabilities(options.peers, noisy)[HOP - 1 :: HOP].tolist()
    print("| | Mean in speech | Mean in pauses | Area under the ROC curve |\n|---|---|---|---|")
    for name, values in found.items():
        speech, pauses = np.array(values)[labels], np.array(values)[np.logical_not(labels)]
        area = mannwhitneyu(speech, pauses).statistic / (len(speech) * len(pauses))
        print(f"| {name} | {speech.mean():.2f} | {pauses.mean():.2f} | {area:.3f} |")


if __name__ == "__main__":
    main()
