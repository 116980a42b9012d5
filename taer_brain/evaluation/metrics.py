"""Signal metrics: mono arrays at 16 kHz to a number. `Unscorable` says why there is none."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np

from taer_brain.errors import InputError
from taer_brain.evaluation import composite, own_metrics
from taer_brain.evaluation.recordings import PIECE_SAMPLES, Recording, peak, pieces
from taer_brain.framing import RATE
from taer_brain.storage.sources import first_line

DNSMOS_METRICS = ("dnsmos", "dnsmos_sig", "dnsmos_bak", "dnsmos_p808")  # they need no reference
SIGNAL_METRICS = ("wb_pesq", "pesq", "stoi", "estoi", "si_snr", "sdr", "csig", "cbak", "covl", *DNSMOS_METRICS)
DISTANCES = ("lsd",)  # of signals too, but lower is better
ASR_METRICS = ("wer", "task_metric")
METRICS = (*SIGNAL_METRICS, *DISTANCES, *ASR_METRICS)
PACKAGES = {
    **dict.fromkeys(("wb_pesq", "pesq", "csig", "cbak", "covl"), ("pesq",)),
    **dict.fromkeys(DNSMOS_METRICS, ("speechmos", "librosa")),
    "sdr": ("torchmetrics",),
    "lsd": ("librosa",),
}
MOST_WHOLE_SECONDS = 300  # for the metrics that cannot go in pieces
MOST_SDR = 100.0  # dB; beyond it, rounding decides
LSD_WINDOW, LSD_FLOOR = 512, 1e-8
DNSMOS_SECONDS = 9.01


class Unscorable(Exception):
    """This pair has no value for this metric."""


def checked_metric(metric: str) -> str:
    """One of ours, or a user's in a form that holds from any folder. Nothing is imported."""
    if metric not in METRICS and not own_metrics.is_own(metric):
        raise InputError(f"there is no metric {metric!r}; choose from {', '.join(METRICS)}, or name {own_metrics.FORM}")
    return own_metrics.anchored(metric)


def lower_is_better(name: str) -> bool:
    return name in ("wer", *DISTANCES) or name.rpartition("_")[2] in ("loss", "error", "distance")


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
    def sdr(self) -> float:
        """BSS Eval's, in dB. What a filter of 512 taps makes of the reference counts as signal."""
        import torch
        from torchmetrics.functional.audio import signal_distortion_ratio

        # The library takes a very quiet signal for a distorted one.
        estimate, reference = (torch.from_numpy(x / np.abs(x).max()) for x in self._whole("SDR"))
        try:
            return float(signal_distortion_ratio(estimate, reference).nan_to_num(MOST_SDR).clamp(-MOST_SDR, MOST_SDR))
        except torch.linalg.LinAlgError as error:
            raise Unscorable("the reference has too few frequencies to fit a filter to") from error

    @property
    def lsd(self) -> float:
        """The log-spectral distance of the URGENT challenges: in natural logarithms of power, at the best gain."""
        import librosa

        estimate, reference = self._whole("LSD")
        if len(reference) < LSD_WINDOW:
            raise Unscorable("LSD needs 32 ms")
        estimate *= estimate @ reference / (estimate @ estimate + LSD_FLOOR)
        both = np.stack([estimate, reference])
        found, wanted = np.abs(librosa.stft(both, n_fft=LSD_WINDOW, hop_length=LSD_WINDOW // 2))
        errors = np.log(np.square(wanted / (found + LSD_FLOOR)) + LSD_FLOOR)
        return float(np.sqrt(np.square(errors).mean(0)).mean())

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
        return self._opinions["ovrl_mos"]

    @property
    def dnsmos_sig(self) -> float:
        return self._opinions["sig_mos"]

    @property
    def dnsmos_bak(self) -> float:
        return self._opinions["bak_mos"]

    @property
    def dnsmos_p808(self) -> float:
        return self._opinions["p808_mos"]

    def own(self, metric: str) -> float:
        """A user's function gets copies, which it may change."""
        reference = None if self._reference is None else np.array(self._reference[:])
        try:
            return float(own_metrics.load(metric)(np.array(self.estimate[:]), reference))
        except Exception as error:  # it may be any code
            raise Unscorable(f"the function failed or gave no number ({first_line(error)})") from error

    @cached_property
    def _opinions(self) -> dict[str, float]:
        """DNSMOS depends on the level, so only a signal beyond full scale is scaled."""
        scale = max(1.0, peak(self.estimate))
        scores = [_dnsmos()(_exact(x) / scale, RATE, False) for x in self._dnsmos_excerpts()]
        return {key: float(np.mean([own[key] for own in scores])) for key in scores[0]}

    def _whole(self, title: str) -> tuple[np.ndarray, np.ndarray]:
        """The estimate and the reference."""
        if len(self.reference) > MOST_WHOLE_SECONDS * RATE:
            raise Unscorable(f"{title} takes at most {MOST_WHOLE_SECONDS} s; split the recording into utterances")
        if not peak(self.estimate):
            raise Unscorable("the estimate is silent")
        return _exact(self.estimate), _exact(self.reference)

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

        estimate, reference = self._whole("PESQ")
        try:
            return float(pesq.pesq(RATE, reference, estimate, mode))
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
            value = signals.own(name) if own_metrics.is_own(name) else getattr(signals, name)
            values[name] = value if math.isfinite(value) else "the score is not finite"
        except Unscorable as error:
            values[name] = str(error)
    return values
