"""A caller with another talker 10 to 15 dB down: word errors beside Hush's, and what happens in a long call."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import torch

from benchmarks.data import Utterance, add_data, in_a_room, load_data, mix, snr_in_turn
from benchmarks.detection import our_probabilities
from benchmarks.features import cpu_seconds
from benchmarks.peers import Hush
from benchmarks.recognition import Recogniser, add_recognisers
from taer_brain.audio.reading import find_audio, resample
from taer_brain.cli.stream import FORMATS
from taer_brain.data.pool import Pool
from taer_brain.engines.stages import Model
from taer_brain.evaluation.asr import CHALLENGE_MODEL
from taer_brain.evaluation.metrics import Signals
from taer_brain.framing import HOP, RATE
from taer_brain.runtime import enhance, load_model
from taer_brain.runtime.signals import ASR_MAX_ATTENUATION
from taer_brain.simulation.augment import faded, from_db, rms, unit
from taer_brain.storage.sources import DEFAULT_MODEL, FOCUS_MODEL
from taer_brain.training.losses import speaking

LEVEL = 0.04  # the caller's RMS
TAIL, SILENCE, HEAD_START = 40000, 20 * RATE, 6 * RATE  # samples in which only the other talks
CALLS = 20  # of each kind of long call

Enhancer = Callable[[np.ndarray], np.ndarray]


class Talkers:
    def __init__(self, utterances: Sequence[Utterance], rooms: Sequence[Path]) -> None:
        self.utterances, self.rooms = utterances, rooms

    def caller(self, number: int) -> np.ndarray:
        """Whole hops."""
        voice = self.utterances[number].clean
        return LEVEL * unit(voice[: len(voice) // HOP * HOP])

    def other(self, number: int, samples: int, in_room: bool) -> np.ndarray:
        """Somebody else, who talks all the time."""
        rng, speakers = np.random.default_rng(number), [own.name.partition("-")[0] for own in self.utterances]
        chosen = rng.choice([speaker for speaker in speakers if speaker != speakers[number]])
        voices = [unit(own.clean) for own, speaker in zip(self.utterances, speakers, strict=True) if speaker == chosen]
        voice = np.resize(np.concatenate(voices), samples)
        voice = in_a_room(voice, self.rooms[number % len(self.rooms)]) if in_room else voice
        return (LEVEL * from_db(-rng.uniform(10, 15)) * unit(voice)).astype(np.float32)


def through_g711(x: np.ndarray) -> np.ndarray:
    line = FORMATS["mulaw"]
    return resample(line.decode(line.encode(resample(x, RATE, line.rate))), line.rate, RATE)[: len(x)]


def change_db(after: np.ndarray, before: np.ndarray) -> float:
    return 20 * math.log10(rms(after) / rms(before) + 1e-10)


def word_errors(talkers: Talkers, systems: dict[str, Enhancer], options: Namespace) -> None:
    recognisers = [Recogniser(name, options.device, options.dtype) for name in options.recognisers]
    texts = [utterance.text for utterance in talkers.utterances]
    print(f"{sum(len(text.split()) for text in texts)} words in each cell\n")
    print(f"| Other | Line | | WER: {' / '.join(options.recognisers)} | SI-SNR | Share of a core |\n{'|---' * 6}|")
    for line in options.lines:
        carry = through_g711 if line == "G.711" else np.asarray
        for in_room in (True, False):
            callers = [np.pad(talkers.caller(number), (0, TAIL)) for number in range(len(texts))]
            inputs = [carry(x + talkers.other(number, len(x), in_room)) for number, x in enumerate(callers)]
            for name, run in systems.items():
                outputs: list[np.ndarray] = []
                cpu = cpu_seconds(partial(outputs.extend, map(run, inputs))) * RATE / sum(map(len, inputs))
                rates = []
                for own in recognisers:
                    counts = [own.transcriber.errors(text, own.hear(y)) for text, y in zip(texts, outputs, strict=True)]
                    rates.append(f"{100 * sum(c.word_errors for c in counts) / sum(c.words for c in counts):.1f}")
                snr = np.mean([Signals(y, carry(x)).si_snr for y, x in zip(outputs, callers, strict=True)])
                place = "In a room" if in_room else "Dry"
                print(f"| {place} | {line} | {name} | {' / '.join(rates)} | {snr:.1f} | {cpu:.2%} |", flush=True)


def long_call(talkers: Talkers, model: Model, number: int, in_room: bool) -> dict[str, float]:
    """The caller speaks, is silent for 20 s, speaks, and speaks turned away. In a second call the other is first."""
    run, voice = partial(enhance, model=model), talkers.caller(number)
    parts = [voice, np.zeros(SILENCE, np.float32), voice, voice * from_db(-6)]
    caller, edges = np.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]])
    other = talkers.other(number, len(caller), in_room)
    before, after = np.split(caller + other, edges), np.split(run(caller + other), edges)
    is_speech = np.array(our_probabilities(model, caller + other)) > 0.5
    own, theirs = (speaking(torch.from_numpy(unit(x))[None])[0].bool().numpy() for x in (caller, other))

    word = int(np.argmax(np.abs(voice) > LEVEL))
    late = np.pad(faded(voice[: word + RATE], 1, HOP), (HEAD_START, TAIL))
    x = late + talkers.other(number, len(late), in_room)
    y = run(x)
    return {
        "The other, in the first 5 s of the caller's silence (dB)": change_db(
            after[1][: 5 * RATE], before[1][: 5 * RATE]
        ),
        "The other, in the last 5 s of 20 (dB)": change_db(after[1][-5 * RATE :], before[1][-5 * RATE :]),
        "The caller, after that silence (dB)": change_db(after[2], parts[2]),
        "The caller, turned away by 6 dB (dB)": change_db(after[3], parts[3]),
        "The caller's frames with a speech probability above 0.5 (%)": 100 * is_speech[own].mean(),
        "The other's frames with one (%)": 100 * is_speech[theirs & ~own].mean(),
        "The other, who speaks first (dB)": change_db(y[:HEAD_START], x[:HEAD_START]),
        "The same, once the caller has spoken for a second (dB)": change_db(y[-TAIL:], x[-TAIL:]),
    }


def alone(talkers: Talkers, model: Model, noise: Pool) -> Iterator[str]:
    voices = [talkers.caller(number) for number in range(len(talkers.utterances))]
    changes = []
    for number, voice in enumerate(voices):
        far = mix(str(number), in_a_room(voice, talkers.rooms[number % len(talkers.rooms)]), noise, 25) / 30
        word = slice(start := int(np.argmax(np.abs(voice) > LEVEL)), start + RATE // 2)
        y = enhance(far, model=model)
        changes.append(min(change_db(y[word], far[word]), change_db(y, far)))
    yield f"A lone talker, far and quiet, keeps within 3 dB from the first word: {np.mean(np.array(changes) > -3):.0%}"
    pairs = [(mix(str(number), voice, noise, snr_in_turn(number)), voice) for number, voice in enumerate(voices[:40])]
    for name, own in (("it", model), (DEFAULT_MODEL, load_model()), ("that at 40 ms", load_model(latency=0.04))):
        scores = [Signals(enhance(x, model=own), y).wb_pesq for x, y in pairs]
        yield f"WB-PESQ in noise, for {name}: {np.mean(scores):.2f}"


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    add_data(parser, 110, (4, 10))
    parser.add_argument("rooms", type=Path, help="measured responses of buildings that training did not use")
    add_recognisers(parser, [CHALLENGE_MODEL, "openai/whisper-base"])
    parser.add_argument("--lines", nargs="*", default=["16 kHz", "G.711"], choices=["16 kHz", "G.711"])
    parser.add_argument("--limits", type=float, nargs="+", help="score only these attenuation limits, to choose one")
    parser.add_argument("--only", nargs="+", help="the rows to score")
    options = parser.parse_args()
    (utterances, noise), model = load_data(options), load_model(options.model or FOCUS_MODEL)
    talkers = Talkers(utterances, find_audio(options.rooms))
    systems: dict[str, Enhancer] = {}
    if not options.limits:
        systems["No cleaning"] = np.asarray
        systems[DEFAULT_MODEL] = partial(enhance, model=DEFAULT_MODEL, max_attenuation=ASR_MAX_ATTENUATION)
        systems |= {"Hush": Hush().enhance} if Hush.is_installed() else {}
        systems["Focus"] = partial(enhance, model=model)
    for limit in options.limits or []:
        systems[f"Focus, at most {limit:g} dB"] = partial(enhance, model=model, max_attenuation=limit)
    if options.lines:
        word_errors(talkers, {name: systems[name] for name in options.only or systems}, options)
    if options.limits:
        return
    numbers = range(0, len(utterances), max(1, len(utterances) // CALLS))
    calls = [[long_call(talkers, model, number, in_room) for number in numbers] for in_room in (True, False)]
    print(f"\n| Median (lowest to highest) of {len(numbers)} calls | Other in a room | Dry |\n|---|---|---|")
    for name in calls[0][0]:
        spans = (np.percentile([call[name] for call in kind], [50, 0, 100]) for kind in calls)
        print(f"| {name} | {' | '.join('{:.1f} ({:.1f} to {:.1f})'.format(*span) for span in spans)} |")
    print("", *alone(talkers, model, noise), sep="\n")


if __name__ == "__main__":
    main()
