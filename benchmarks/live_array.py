"""An array against the mono model, by STOI, when the talker changes, a microphone fails, or an hour passes."""

from argparse import ArgumentParser
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from benchmarks.data import Utterance
from benchmarks.rooms import add_rooms, load_rooms
from taer_brain.engines.stages import Model
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import RATE
from taer_brain.runtime import Stream, enhance, load_model
from taer_brain.simulation.augment import unit
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms.distant import Distant

TURN = 8 * RATE
SPANS = (0, 2, 4, 8)  # seconds after a change
Fault = Callable[[np.ndarray], np.ndarray]


def failing(fault: Fault, share: float = 0) -> Fault:
    """The first channel fails after this share of the scene."""

    def harm(x: np.ndarray) -> np.ndarray:
        start, harmed = int(share * len(x)), x.copy()
        harmed[start:, 0] = fault(x[start:, 0])
        return harmed

    return harm


def white(x: np.ndarray, db: float) -> np.ndarray:
    return np.random.default_rng(0).normal(0, x.std() * 10 ** (db / 20), len(x))


FAULTS: dict[str, Fault] = {
    "No fault": lambda x: x,
    "The first channel dead or stuck": failing(lambda x: 0 * x + 0.5),
    "The first channel hissing, 20 dB under the sound": failing(lambda x: white(x, -20)),
    "The first channel roaring, 20 dB over it, from half-way": failing(lambda x: white(x, 20), 0.5),
    "One sample of 1e9 in the first channel": failing(lambda x: np.r_[1e9, x[1:]], 0.25),
    "The first channel clipped": failing(lambda x: x.clip(-x.std() / 2, x.std() / 2)),
    "The first channel inverted": failing(np.negative),
    "The last channel dead": lambda x: np.c_[x[:, :-1], 0 * x[:, 0]],
    "All copies of the first": lambda x: x[:, [0] * x.shape[1]],
    "After 5 s of digital silence": lambda x: np.pad(x, ((5 * RATE, 0), (0, 0))),
}


def live(x: np.ndarray, model: Model) -> np.ndarray:
    stream = Stream(model=model, channels="beamform")
    return np.concatenate([stream.process(x), stream.flush()])


def gain(output: np.ndarray, mono: np.ndarray, dry: np.ndarray, part: slice = slice(None)) -> float:
    return Signals(output[part], dry[part]).stoi - Signals(mono[part], dry[part]).stoi


def faults(utterances: Sequence[Utterance], rooms: Distant, model: Model) -> None:
    """A file is compared with the dry mono model, which is also the network of its loop."""
    gains: dict[str, list[tuple[float, float]]] = {name: [] for name in FAULTS}
    for name, dry, _ in utterances:
        x = rooms.record([dry], generator(0, name, 0, 0)).noisy
        live_mono, file_mono = enhance(x[:, 0], model=model), enhance(x[:, 0], dereverb=True)
        for fault, harm in FAULTS.items():
            streamed = live(harm(x), model)[-len(dry) :]
            recorded = enhance(harm(x), channels="beamform", second_pass=True)[-len(dry) :]
            gains[fault].append((gain(streamed, live_mono, dry), gain(recorded, file_mono, dry)))
    for fault, found in gains.items():
        in_stream, in_file = np.mean(found, 0)
        print(f"| {fault} | {in_stream:+.3f} | {in_file:+.3f} |", flush=True)


def changes(utterances: Sequence[Utterance], rooms: Distant, model: Model) -> None:
    """The second talker says the same twice, so the repeat shows what a settled beam gives for those words."""
    spans, gains = list(pairwise(SPANS)), []
    for number, one in enumerate(utterances):
        other = utterances[number - len(utterances) // 2]
        first, second = (unit(np.resize(dry, TURN)) for dry in (one.clean, other.clean))
        turns = [first, np.tile(second, 2)]
        x = rooms.record(turns, generator(0, one.name, 0, 0)).noisy
        signals = live(x, model), enhance(x[:, 0], model=model), np.concatenate(turns)
        parts = [slice(turn * TURN + a * RATE, turn * TURN + b * RATE) for a, b in spans for turn in (1, 2)]
        gains.append([gain(*signals, part) for part in parts])
    for (start, stop), (new, settled) in zip(spans, np.mean(gains, 0).reshape(-1, 2), strict=True):
        print(f"| {start} to {stop} s after the talker changes | {new:+.3f}, against {settled:+.3f} once settled |")


def hour(utterances: Sequence[Utterance], rooms: Distant, model: Model) -> None:
    """One minute, sixty times: two talkers, a long pause and a mute."""
    speech = np.concatenate([unit(utterance.clean) for utterance in utterances])
    turns = [*np.resize(speech, (2, 20 * RATE)), np.zeros(15 * RATE, np.float32)]
    x = np.pad(rooms.record(turns, generator(0, "hour", 0, 0)).noisy, ((0, 5 * RATE), (0, 0)))
    dry, mono = np.concatenate(turns[:2]), enhance(x[:, 0], model=model)
    stream = Stream(model=model, channels="beamform", fixed_blocks=True)
    for minute in range(1, 61):
        output = stream.process(x)[round(stream.latency * RATE) :]
        if minute in (1, 2, 60):
            print(f"| Minute {minute} | {gain(output, mono, dry, slice(len(dry))):+.3f} |", flush=True)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_rooms(parser, 8)
    parser.add_argument("--only", choices=("faults", "changes", "hour"))
    options = parser.parse_args()
    (utterances, rooms), model = load_rooms(options), load_model(options.model)
    print("STOI above the mono model on a good channel\n\n| Case | Live | File |\n|---|---|---|")
    for case in (faults, changes, hour):
        if options.only in (None, case.__name__):
            case(utterances, rooms, model)


if __name__ == "__main__":
    main()
