"""Signal metrics: mono arrays at 16 kHz to a number. `Unscorable` says why there is none."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from taer_brain.evaluation import composite
from taer_brain.evaluation.recordings import PIECE_SAMPLES, Recording, peak, pieces
from taer_brain.framing import RATE

SIGNAL_METRICS = ("wb_pesq", "pesq", "stoi", "estoi", "si_snr", "csig", "cbak", "covl", "dnsmos")
ASR_METRICS = ("wer", "task_metric")
METRICS = (*SIGNAL_METRICS, *ASR_METRICS)
PACKAGES = dict.fromkeys(("wb_pesq", "pesq", "csig", "cbak", "covl"), ("pesq",)) | {"dnsmos": ("speechmos", "librosa")}
MOST_PESQ_SECONDS = 300
DNSMOS_SECONDS = 9.01


class Unscorable(Exception):
    """This pair has no value for this metric."""


def raw_pesq(mos_lqo: float) -> float:
    """Undo the P.862.1 mapping. The paper's "PESQ" is the raw P.862 score."""
    return (4.6607 - math.log((4.999 - mos_lqo) / (mos_lqo - 0.999))) / 1.4945


class Signals:
    """An estimate and its reference, with one attribute per metric."""

    def __init__(self, estimate: Recording, reference: Recording | None) -> None:
        self.estimate = estimate
        self._reference = reference

    @cached_property
    def reference(self) -> Recording:
        if self._reference is None or not peak(self._reference):
            raise Unscorable("the reference is silent or missing")
        return self._reference

    @cached_property
    def wb_pesq(self) -> float:
        return self._pesq("wb")

    @property
    def pesq(self) -> float:
        return raw_pesq(self._pesq("nb"))

    @property
    def stoi(self) -> float:
        return self._stoi(extended=False)

    @property
    def estoi(self) -> float:
        return self._stoi(extended=True)

    @property
    def si_snr(self) -> float:
        """In dB, up to 150. The means stay in, which is how the paper's noisy rows come out."""
        power = product = 0.0
        for estimate, reference in self._pairs():
            power += reference @ reference
            product += estimate @ reference
        if not peak(self.estimate):
            raise Unscorable("the estimate is silent")
        gain = product / power
        signal = gain**2 * power
        noise = sum(np.square(estimate - gain * reference).sum() for estimate, reference in self._pairs())
        return float(10 * np.log10(max(signal, 1e-15 * noise) / max(noise, 1e-15 * signal)))

    @property
    def csig(self) -> float:
        return self._composite[0]

    @property
    def cbak(self) -> float:
        return self._composite[1]

    @property
    def covl(self) -> float:
        return self._composite[2]

    @property
    def dnsmos(self) -> float:
        """P.835 OVRL. It depends on the level, so only a signal beyond full scale is scaled."""
        scale, excerpts = max(1.0, peak(self.estimate)), self._dnsmos_excerpts()
        return float(np.mean([_dnsmos()(_exact(x) / scale, RATE, False)["ovrl_mos"] for x in excerpts]))

    def _dnsmos_excerpts(self) -> Iterator[np.ndarray]:
        """A long recording goes in as the windows that DNSMOS would take from it, rounding included."""
        if len(self.estimate) <= PIECE_SAMPLES:
            yield self.estimate[:]
            return
        for second in range(int(len(self.estimate) // RATE - DNSMOS_SECONDS) + 1):
            excerpt = self.estimate[second * RATE : int((second + DNSMOS_SECONDS) * RATE)]
            if len(excerpt) >= int(DNSMOS_SECONDS * RATE):
                yield excerpt

    def _pairs(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return zip(map(_exact, pieces(self.estimate)), map(_exact, pieces(self.reference)), strict=True)

    @cached_property
    def _composite(self) -> tuple[float, float, float]:
        wb_pesq = self.wb_pesq
        return composite.ratings(_exact(self.reference), _exact(self.estimate), wb_pesq)

    def _pesq(self, mode: str) -> float:
        import pesq

        reference = self.reference
        if len(reference) > MOST_PESQ_SECONDS * RATE:
            raise Unscorable(f"PESQ takes at most {MOST_PESQ_SECONDS} s; split the recording into utterances")
        if not peak(self.estimate):
            raise Unscorable("the estimate is silent")
        try:
            return float(pesq.pesq(RATE, _exact(reference), _exact(self.estimate), mode))
        except (pesq.PesqError, ValueError) as error:
            raise Unscorable(f"PESQ found no speech, or less than 0.25 s ({type(error).__name__})") from error

    def _stoi(self, extended: bool) -> float:
        import pystoi

        from taer_brain.evaluation.intelligibility import long_stoi

        reference = self.reference
        np.random.seed(0)  # noqa: NPY002  eSTOI draws from the global generator; this runs in a worker
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Not enough STFT frames")  # it would return 1e-5
            try:
                if len(reference) > PIECE_SAMPLES:
                    value = long_stoi(reference, self.estimate, extended)
                else:
                    value = pystoi.stoi(_exact(reference), _exact(self.estimate), RATE, extended)
                return float(np.clip(value, 0, 1))
            except (RuntimeWarning, ValueError) as error:
                raise Unscorable("STOI needs about 0.4 s of speech") from error


def _exact(x: Recording) -> np.ndarray:
    return x[:].astype(np.float64)


@cache
def _dnsmos() -> Callable[..., dict[str, Any]]:
    from speechmos import dnsmos

    models = Path(dnsmos.__file__).parent / "dnsmos_models"
    return dnsmos.DNSMOS(str(models / "sig_bak_ovr.onnx"), str(models / "model_v8.onnx"))


def measure(names: Sequence[str], estimate: Recording, reference: Recording | None) -> dict[str, float | str]:
    """Each metric's value, or the reason why it has none."""
    signals, values = Signals(estimate, reference), dict[str, float | str]()
    for name in names:
        try:
            value = getattr(signals, name)
            values[name] = value if math.isfinite(value) else "the score is not finite"
        except Unscorable as error:
            values[name] = str(error)
    return values
