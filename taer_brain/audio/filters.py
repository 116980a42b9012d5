"""Loudness and true peaks, by FFmpeg's filters. Signals are float32 blocks of (samples, channels)."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import Any

import av
import av.filter
import numpy as np

SILENT_LUFS = -70.0
OVERSAMPLING = 4  # true peaks lie between the samples


def measure(blocks: Iterable[np.ndarray], rate: int, channels: int, layout: str | None) -> tuple[float, float]:
    """LUFS and the highest true peak, as ITU-R BS.1770 has them. Without a `layout`, every channel counts alike."""
    lufs, peak = SILENT_LUFS, 0.0
    for frame in _filtered(blocks, rate, channels, "ebur128=metadata=1:peak=true", layout=layout):
        found = frame.metadata
        lufs, peak = float(found.get("lavfi.r128.I", lufs)), float(found.get("lavfi.r128.true_peak", peak))
    return lufs, peak


def oversampled(blocks: Iterable[np.ndarray], rate: int, channels: int) -> Iterator[np.ndarray]:
    return map(_samples, _filtered(blocks, rate, channels, _resampler(OVERSAMPLING * rate)))


def with_true_peaks_under(
    ceiling: float, blocks: Iterable[np.ndarray], rate: int, channels: int
) -> Iterator[np.ndarray]:
    """The gain is back within a period of the voice. A slower limiter would take the stress from a syllable."""
    limiter = f"alimiter=limit={ceiling}:attack=0.5:release=2:level=0:latency=1"
    chain = _resampler(OVERSAMPLING * rate), limiter, _resampler(rate)
    # Coming back to its own rate lifts a limited peak a little, which a second round takes off.
    return map(_samples, _filtered(blocks, rate, channels, *chain, *chain))


def _resampler(rate: int) -> str:
    return f"aresample={rate}:cutoff=1"


def _filtered(
    blocks: Iterable[np.ndarray], rate: int, channels: int, *filters: str, layout: str | None = None
) -> Iterator[Any]:
    """FFmpeg's frames, through filters that are written as it does."""
    layout = layout or f"{channels} channels"  # "3c" would be FFmpeg's guess, which has a bass channel
    graph, time_base = av.filter.Graph(), Fraction(1, rate)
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
