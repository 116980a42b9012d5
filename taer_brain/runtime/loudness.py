"""A finished level: talkers evened out, one loudness and a ceiling on true peaks, by FFmpeg's filters."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import IO, Any

import av
import numpy as np

from taer_brain.audio.reading import BLOCK_SAMPLES
from taer_brain.engines.stages import NOTHING, Queue
from taer_brain.errors import AudioWarning

ENVELOPE_RATE = 20
USUAL = 0.25  # where the envelope's usual loud value is put
PAUSE = USUAL / 20  # 26 dB lower
# It brings the envelope's highest value within about a second to the usual one.
LEVELLER = f"dynaudnorm=framelen=200:gausssize=7:peak={USUAL}:maxgain=8:threshold={PAUSE}:altboundary=1"
HOLD_FRAMES = 3  # on each side of speech, for its soft edges
LOUDEST_PERCENT = 10
CEILING = 10 ** (-2 / 20)  # a lossy codec needs the decibel that is left under -1 dBTP
OVERSAMPLING = 4
LEAST_SPEECH = 1e-3  # of the input's energy
SILENT_LUFS = -70
TOLERANCE, PROMISED, MOST_TRIES = 0.1, 0.5, 8  # LU


class Finisher:
    """Holds a signal in `spool`, since its loudness is known only at its end. `pulse` is called between blocks."""

    def __init__(self, rate: int, channels: int, spool: IO[bytes], pulse: Callable[[], None]) -> None:
        self.rate, self.channels, self.spool, self.pulse = rate, channels, spool, pulse
        self.frame = rate // ENVELOPE_RATE
        self.powers, self.frames = Queue(), [NOTHING]
        self.samples, self.given_energy, self.speech_energy = 0, 0.0, 0.0

    def add(self, given: np.ndarray, speech: np.ndarray, output: np.ndarray) -> None:
        """The next (samples, channels) of the input, and of the output before and after the attenuation limit."""
        self.spool.write(output.astype(np.float32).tobytes())
        self.samples += len(output)
        powers = np.square(speech, dtype=np.float64).sum(1)
        self.speech_energy += powers.sum()
        self.given_energy += len(given) and len(given) * given.var(0, np.float64).sum()
        self.powers.add(powers)
        whole = self.powers.pop(len(self.powers.held) // self.frame * self.frame)
        self.frames.append(whole.reshape(-1, self.frame).mean(1))

    def finish(self, lufs: float, name: str) -> Iterator[np.ndarray]:
        """All that was added, at that loudness."""
        powers, found = np.concatenate(self.frames), float(SILENT_LUFS)
        if powers.any() and self.speech_energy > LEAST_SPEECH * self.given_energy:
            gains = _levelling_gains(powers)
            found = self._loudness(self._read(gains))
        if found <= SILENT_LUFS:
            warnings.warn(f"{name} holds too little speech to have a loudness; its level is kept", AudioWarning, 2)
            return self._read(np.ones(1))
        # The limiter takes a little loudness away, which the next try makes up for.
        for _ in range(MOST_TRIES):
            gains = gains * 10 ** ((lufs - found) / 20)
            found = self._loudness(self._limited(gains))
            if abs(found - lufs) < TOLERANCE:
                break
        if abs(found - lufs) > PROMISED:
            warnings.warn(f"{name} reaches only {found:.1f} LUFS without clipping; ask for less", AudioWarning, 2)
        return self._limited(gains)

    def _read(self, gains: np.ndarray) -> Iterator[np.ndarray]:
        """`gains` are at the middles of the envelope's frames."""
        self.spool.seek(0)
        middles = (np.arange(len(gains)) + 0.5) * self.frame
        for start in range(0, self.samples, BLOCK_SAMPLES):
            self.pulse()
            block = np.frombuffer(self.spool.read(4 * BLOCK_SAMPLES * self.channels), np.float32)
            gain = np.interp(start + np.arange(len(block) // self.channels), middles, gains)
            yield block.reshape(-1, self.channels) * gain[:, None].astype(np.float32)

    def _limited(self, gains: np.ndarray) -> Iterator[np.ndarray]:
        """True peaks lie between the samples, so the limiter works at a higher rate."""
        chain = (
            f"aresample={OVERSAMPLING * self.rate}:cutoff=1",
            f"alimiter=limit={CEILING}:level=0:latency=1",
            f"aresample={self.rate}:cutoff=1",
        )
        return map(_samples, _filtered(self._read(gains), self.rate, self.channels, *chain))

    def _loudness(self, blocks: Iterable[np.ndarray]) -> float:
        """In LUFS, as ITU-R BS.1770 has it."""
        lufs = float(SILENT_LUFS)
        for frame in _filtered(blocks, self.rate, self.channels, "ebur128=metadata=1"):
            lufs = float(frame.metadata.get("lavfi.r128.I", lufs))
        return lufs


def _levelling_gains(powers: np.ndarray) -> np.ndarray:
    """For each frame, the gain that evens out the talkers. A pause gets that of the loudest talker, and no more."""
    ranked = np.sort(powers)
    usual = ranked[np.searchsorted(ranked.cumsum(), ranked.sum() / 2)]  # half of the energy lies in louder frames
    scale = USUAL / np.sqrt(usual)
    envelope = np.maximum(scale * np.sqrt(powers), PAUSE / 2).astype(np.float32)
    levelled = np.concatenate([*map(_samples, _filtered([envelope[:, None]], ENVELOPE_RATE, 1, LEVELLER))])[:, 0]
    speech = _smoothed(envelope > PAUSE, HOLD_FRAMES) > 0
    gains = levelled / envelope
    in_pauses = np.percentile(gains[envelope > PAUSE], LOUDEST_PERCENT)
    return scale * in_pauses * (gains / in_pauses) ** _smoothed(speech, HOLD_FRAMES - 1)


def _smoothed(x: np.ndarray, reach: int) -> np.ndarray:
    return np.convolve(np.pad(x, reach, "edge"), np.ones(2 * reach + 1), "valid") / (2 * reach + 1)


def _filtered(blocks: Iterable[np.ndarray], rate: int, channels: int, *filters: str) -> Iterator[Any]:
    """Float32 blocks of (samples, channels) -> FFmpeg's frames, through filters that are written as it does."""
    graph, layout, time_base = av.filter.Graph(), f"{channels}c", Fraction(1, rate)
    graph.threads = 1
    source = graph.add_abuffer(sample_rate=rate, format="flt", layout=layout, time_base=time_base)
    nodes = [graph.add(*text.split("=", 1)) for text in (*filters, "aformat=sample_fmts=flt", "abuffersink")]
    graph.link_nodes(source, *nodes).configure()

    def passed(frame: av.AudioFrame | None) -> Iterator[Any]:
        graph.push(frame)
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                yield graph.pull()

    samples = 0
    for block in blocks:
        frame = av.AudioFrame.from_ndarray(np.ascontiguousarray(block).reshape(1, -1), "flt", layout)
        frame.rate, frame.pts, frame.time_base = rate, samples, time_base
        samples += len(block)
        yield from passed(frame)
    yield from passed(None)


def _samples(frame: av.AudioFrame) -> np.ndarray:
    return frame.to_ndarray().reshape(frame.samples, -1)
