"""Each way to get one talker out of an array, in simulated or measured rooms."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.data import Utterance
from benchmarks.recognition import Recogniser, add_recognisers
from benchmarks.rooms import Measured, add_rooms, load_rooms
from taer_brain.evaluation.asr import CHALLENGE_MODEL
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import RATE
from taer_brain.runtime import enhance, load_model
from taer_brain.runtime.live_array import live_array
from taer_brain.runtime.recorded_array import MONO_BEAMS
from taer_brain.simulation.draws import generator
from taer_brain.simulation.rooms.microphones import CONVENTIONS
from taer_brain.spatial.guide import refine
from taer_brain.spatial.tracking import TrackingSettings
from taer_brain.spatial.wiener import ArraySettings
from taer_brain.storage.sources import DRY_MODEL

System = Callable[[np.ndarray], np.ndarray]


def converted(x: np.ndarray, convention: str, system: System) -> np.ndarray:
    return system(x @ CONVENTIONS[convention].T)


def systems(options: Namespace) -> dict[str, System]:
    mono, guided = load_model(options.model), load_model(options.array_model)

    def live(x: np.ndarray, **changes: float) -> np.ndarray:
        settings = TrackingSettings(**changes)  # type: ignore[arg-type]
        return live_array(mono, load_model(), RATE, x.shape[1], settings).push(x, True)

    def looped(x: np.ndarray, beams: int = MONO_BEAMS, **changes: int) -> np.ndarray:
        def network(signals: list[np.ndarray]) -> list[np.ndarray]:
            return [enhance(signals[0][:, 0], model=guided)]

        return refine([x], network, beams, False, ArraySettings(**changes))[0]

    found: dict[str, System] = {
        "raw": lambda x: x[:, 0],
        "mono": lambda x: enhance(x[:, 0], model=mono),
        "live": live,
        "beamform": partial(enhance, model=guided, channels="beamform"),
        "second-pass": partial(enhance, model=guided, channels="beamform", second_pass=True),
    }
    if options.conventions:
        found |= {name: partial(converted, convention=name, system=found["second-pass"]) for name in ("FuMa", "N3D")}
    found |= {f"second-pass {changes}": partial(looped, **changes) for changes in options.settings}
    found |= {f"live {changes}": partial(live, **changes) for changes in options.live_settings}
    return {name: system for name, system in found.items() if not options.only or name.split()[0] in options.only}


def wer(recogniser: Recogniser, estimate: np.ndarray, dry: np.ndarray) -> float:
    """As the L3DAS22 challenge has it: against the recogniser's own text of the dry speech, and at most one."""
    counted = recogniser.transcriber.errors(recogniser.hear(dry), recogniser.hear(estimate))
    return min(1.0, counted.word_errors / counted.words)


def cells(
    outputs: Sequence[np.ndarray], utterances: Sequence[Utterance], recognisers: Sequence[Recogniser]
) -> list[str]:
    pairs = [(output, utterance.clean) for output, utterance in zip(outputs, utterances, strict=True)]
    stoi = np.array([Signals(*pair).stoi for pair in pairs])
    row = [f"{stoi.mean():.3f}"]
    for recogniser in recognisers:
        errors = np.array([wer(recogniser, *pair) for pair in pairs])
        task = (stoi + 1 - errors) / 2
        row += [f"{errors.mean():.3f}", f"{task.mean():.3f} ± {1.96 * task.std(ddof=1) / len(task) ** 0.5:.3f}"]
    return row


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_rooms(parser, 48)
    parser.add_argument("--array-model", default=DRY_MODEL, help="the network of the array loop (%(default)s)")
    add_recognisers(parser, [CHALLENGE_MODEL, "openai/whisper-base"])
    parser.add_argument("--conventions", action="store_true", help="also give that model FuMa and N3D")
    parser.add_argument("--only", nargs="+", help="the rows to score")
    parser.add_argument("--settings", nargs="+", type=json.loads, default=[], help='such as {"wpe_taps": 8}')
    parser.add_argument("--live-settings", nargs="+", type=json.loads, default=[], help='such as {"prior": 10}')
    parser.add_argument("--responses", nargs="+", type=Path, help="measured B-format rooms, in place of ours")
    parser.add_argument("--backgrounds", nargs="+", type=Path, help="B-format recordings, as their noise")
    options = parser.parse_args()
    if bool(options.responses) != bool(options.backgrounds):
        parser.error("--responses and --backgrounds go together")
    utterances, rooms = load_rooms(options)
    if options.responses:
        measured = Measured(options.responses, options.backgrounds)
        mixtures = [measured.mix(dry, generator(0, name, 0, 0)) for name, dry, _ in utterances]
    else:
        mixtures = [rooms.record([dry], generator(0, name, 0, 0)).noisy for name, dry, _ in utterances]

    recognisers = [Recogniser(name, options.device, options.dtype) for name in options.recognisers]
    head = ["Output", "STOI", *(f"{score}, {name}" for name in options.recognisers for score in ("WER", "Task"))]
    print(f"| {' | '.join(head)} |\n" + "|---" * len(head) + "|")
    for name, system in systems(options).items():
        row = cells([system(x) for x in mixtures], utterances, recognisers)
        print(f"| {name} | {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
