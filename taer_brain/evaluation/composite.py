"""CSIG, CBAK and COVL (Hu and Loizou, 2008) at 16 kHz, and the three distances behind them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from taer_brain.framing import RATE

FRAME, STEP, LPC_ORDER, SPECTRUM_BINS = 480, 120, 16, 512
STRETCH = 2000 * STEP  # samples at a time
EPSILON = np.finfo(np.float64).eps
CENTRES_HZ = np.array([
    50, 120, 190, 260, 330, 400, 470, 540, 617.372, 703.378, 798.717, 904.128, 1020.38, 1148.30, 1288.72, 1442.54,
    1610.70, 1794.16, 1993.93, 2211.08, 2446.71, 2701.97, 2978.04, 3276.17, 3597.63,
])  # fmt: skip
WIDTHS_HZ = np.array([
    70, 70, 70, 70, 70, 70, 70, 77.3724, 86.0056, 95.3398, 105.411, 116.256, 127.914, 140.423, 153.823, 168.154,
    183.457, 199.776, 217.153, 235.631, 255.255, 276.072, 298.126, 321.465, 346.136,
])  # fmt: skip


def ratings(reference: np.ndarray, estimate: np.ndarray, wb_pesq: float) -> tuple[float, float, float]:
    """(CSIG, CBAK, COVL), each from 1 to 5."""
    stretches = (
        slice(start, start + STRETCH + FRAME) for start in range(0, len(reference) - FRAME - STEP + 1, STRETCH)
    )
    distances = np.concatenate([_distances(reference[stretch], estimate[stretch]) for stretch in stretches], 1)
    llr, wss, segmental_snr = _lowest_mean(distances[0]), _lowest_mean(distances[1]), distances[2].mean()
    csig = 3.093 - 1.029 * llr + 0.603 * wb_pesq - 0.009 * wss
    cbak = 1.634 + 0.478 * wb_pesq - 0.007 * wss + 0.063 * segmental_snr
    covl = 1.594 + 0.805 * wb_pesq - 0.512 * llr - 0.007 * wss
    return float(np.clip(csig, 1, 5)), float(np.clip(cbak, 1, 5)), float(np.clip(covl, 1, 5))


def _distances(reference: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    """(3, frames): the log-likelihood ratio, the weighted spectral slope and the SNR."""
    clean, processed = _frames(reference), _frames(estimate)
    ratio = np.square(clean).sum(1) / (np.square(clean - processed).sum(1) + EPSILON)
    snr = np.clip(10 * np.log10(ratio + EPSILON), -10, 35)
    return np.stack([_likelihood_ratio(clean, processed), _slope_distance(clean, processed), snr])


def _frames(x: np.ndarray) -> np.ndarray:
    window = 0.5 * (1 - np.cos(2 * np.pi * np.arange(1, FRAME + 1) / (FRAME + 1)))
    # The offset gives digital silence a predictor.
    return sliding_window_view(x + EPSILON, FRAME)[::STEP][: (len(x) - FRAME) // STEP] * window


def _lowest_mean(values: np.ndarray) -> float:
    return float(np.sort(values)[: round(0.95 * len(values))].mean())


def _predictor(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each frame's prediction-error filter, by Levinson's recursion, and its autocorrelation."""
    lags = np.stack([(frames[:, : FRAME - k] * frames[:, k:]).sum(1) for k in range(LPC_ORDER + 1)], 1)
    filters, error = np.zeros_like(lags), lags[:, 0]
    filters[:, 0] = 1
    for k in range(1, LPC_ORDER + 1):
        reflection = -(filters[:, :k] * lags[:, k:0:-1]).sum(1) / error
        filters[:, : k + 1] += reflection[:, None] * filters[:, k::-1]
        error = error * (1 - reflection**2)
    return filters, lags


def _likelihood_ratio(clean: np.ndarray, processed: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        (own, lags), (other, _) = _predictor(clean), _predictor(processed)
        taps = np.arange(LPC_ORDER + 1)
        covariance = lags[:, np.abs(taps[:, None] - taps)]
        error, least = (np.einsum("fi,fij,fj->f", a, covariance, a) for a in (other, own))
        ratio = error / least
        return np.log(np.where(np.isnan(ratio), np.inf, np.where(ratio > 0, ratio, 1000)))


def _slopes_and_weights(frames: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    to_bins = SPECTRUM_BINS / (RATE / 2)
    distance = (np.arange(SPECTRUM_BINS)[:, None] - np.floor(CENTRES_HZ * to_bins)) / (WIDTHS_HZ * to_bins)
    bank = 70 / WIDTHS_HZ * np.exp(-11 * distance**2)
    bank[bank <= np.exp(-30 / 4.606)] = 0
    power = np.abs(np.fft.rfft(frames, 2 * SPECTRUM_BINS)[:, :SPECTRUM_BINS]) ** 2
    energy = 10 * np.log10(np.maximum(power @ bank, 1e-10))
    slopes = np.diff(energy)
    bands, rising = np.arange(slopes.shape[1]), slopes > 0
    top_to_the_right = np.minimum.accumulate(np.where(rising, len(bands), bands)[:, ::-1], 1)[:, ::-1]
    top_to_the_left = np.maximum.accumulate(np.where(rising, bands, -1), 1) + 1
    # On a rising slope the published code takes the band before the top, and so must we.
    peak = np.take_along_axis(energy, np.where(rising, top_to_the_right - 1, top_to_the_left), 1)
    own = energy[:, :-1]
    return slopes, 20 / (20 + energy.max(1, keepdims=True) - own) / (1 + peak - own)


def _slope_distance(clean: np.ndarray, processed: np.ndarray) -> np.ndarray:
    (slopes, weights), (other_slopes, other_weights) = _slopes_and_weights(clean), _slopes_and_weights(processed)
    return np.average(np.square(slopes - other_slopes), 1, weights + other_weights)
