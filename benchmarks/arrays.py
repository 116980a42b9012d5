"""The array path against the raw and the mono-enhanced reference channel, in simulated rooms."""

import json
from argparse import ArgumentParser
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.data import Utterance, add_data, load_data
from benchmarks.recognition import CACHE, transcribe
from taer_brain.corpora.simulator import DISTANCE
from taer_brain.data.pool import Pool
from taer_brain.evaluation.asr import CHALLENGE_MODEL
from taer_brain.evaluation.metrics import Signals
from taer_brain.evaluation.words import word_errors
from taer_brain.runtime import enhance, load_model
from taer_brain.simulation import images
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms import Bank, RoomSpec
from taer_brain.spatial.wiener import ArraySettings, beamform

ARRAYS = {"b4": ("ambisonic", 4), "b8": ("ambisonic", 8), "circle": ("circle", 7)}
RT60, SNR_DB = (0.3, 0.9), (6, 16)
PER_ROOM = 4


def record(utterances: Sequence[Utterance], noise: Pool, array: str, split: str) -> Iterator[np.ndarray]:
    """Each mixture, less the direct sound's travel time, so that STOI can compare it with the dry speech."""
    kind, channels = ARRAYS[array]
    bank = Bank(RoomSpec(kind, RT60, DISTANCE), split, -(-len(utterances) // PER_ROOM), CACHE.parent)
    for number, (name, dry, _) in enumerate(utterances):
        room, rng = bank.room(number), generator(0, name, 0, 0)
        heard = images.aligned_image(dry, room)
        yield images.add_noise(heard, room, noise, rng.uniform(*SNR_DB), rng)[:, :channels].astype(np.float32)


def score(estimate: np.ndarray, dry: np.ndarray) -> tuple[float, float, float]:
    errors, words = word_errors(transcribe(CHALLENGE_MODEL, dry), transcribe(CHALLENGE_MODEL, estimate))
    stoi, wer = Signals(estimate, dry).stoi, min(1.0, errors / words)
    return stoi, wer, (stoi + 1 - wer) / 2


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 100, (3, 5))
    parser.add_argument("--arrays", nargs="+", choices=ARRAYS, default=list(ARRAYS))
    parser.add_argument("--second-pass", action="store_true", help="score that option too")
    parser.add_argument("--settings", nargs="*", type=json.loads, help='others to try, such as {"wpe_taps": 8}')
    options = parser.parse_args()
    (utterances, noise), model = load_data(options), load_model(options.model)
    mono = partial(enhance, model=model)
    systems: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "Raw reference": lambda x: x[:, 0],
        "Mono-enhanced reference": lambda x: mono(x[:, 0]),
        "Array path": partial(mono, channels="beamform"),
    }
    if options.second_pass:
        systems["Array path, second pass"] = partial(mono, channels="beamform", second_pass=True)
    for changes in options.settings or ():
        systems[json.dumps(changes)] = partial(beamform, enhance=mono, settings=ArraySettings(**changes))
    print("| Array | Output | STOI | WER | Task-Metric |\n" + "|---" * 5 + "|")
    for array in options.arrays:
        # The folder's name seeds the rooms, so validation and test share none.
        mixtures = list(record(utterances, noise, array, Path(options.speech).name))
        for name, run in systems.items():
            scores = np.array([score(run(x), u.clean) for x, u in zip(mixtures, utterances, strict=True)])
            (stoi, wer, task), margin = scores.mean(0), 1.96 * scores[:, 2].std(ddof=1) / len(scores) ** 0.5
            print(f"| {array} | {name} | {stoi:.3f} | {wer:.3f} | {task:.3f} ± {margin:.3f} |", flush=True)


if __name__ == "__main__":
    main()
