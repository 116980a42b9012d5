"""A causal `BandBlock` and its gradients, one frame at a time, so that the work stays in the processor's cache.

A frame is (features, rows), with a row for each utterance and band. Each gate is then one flat run of memory, and a
feature that is always one carries the biases.
"""

from typing import NamedTuple

import numpy as np
import torch
from numpy import float32, ndarray

from taer_brain.models.bands import BANDS
from taer_brain.training.products import add_outer, compiled, multiply

ONE, HALF, EPSILON = float32(1), float32(0.5), float32(1e-5)
TANH_REACH = float32(6.2)


class Weights(NamedTuple):
    gates: ndarray  # (4 * width, 2 * width + 1), on the normalised input, the last output and the one
    time_out: ndarray  # (width, width)
    pair: ndarray  # (2 * width, width + 1): `own`, then `shared`
    exchange: ndarray  # (BANDS, BANDS)
    band_out: ndarray  # (width, width)


class Tape(NamedTuple):
    """What the backward pass needs, each (time, features, rows). `joined` and `cell` start with the first state."""

    joined: ndarray
    gates: ndarray
    cell: ndarray
    normal: ndarray
    pair: ndarray
    mixed: ndarray
    scales: ndarray

    @classmethod
    def start(cls, frames: int, hidden: ndarray, cell: ndarray) -> "Tape":
        """From the recurrence's state, (rows, width) each."""
        rows, width = hidden.shape
        sizes = (2 * width + 1, 4 * width, width, width + 1, 2 * width, width, 2)
        # Unlike NumPy's, torch's memory is aligned for vectors.
        tape = cls(*(torch.empty(frames + 1, size, rows).numpy() for size in sizes))
        tape.joined[0, width : 2 * width] = hidden.T
        tape.cell[0] = cell.T
        tape.joined[:, -1] = tape.normal[:, -1] = 1
        return tape

    def last_state(self) -> tuple[ndarray, ndarray]:
        width = self.cell.shape[1]
        return self.joined[-1, width : 2 * width].T.copy(), self.cell[-1].T.copy()


@compiled
def _tanh(x: float32) -> float32:
    """Lambert's continued fraction, within 1e-5. The library's tanh would keep a loop from using vectors."""
    x = TANH_REACH if x > TANH_REACH else x
    x = -TANH_REACH if x < -TANH_REACH else x
    s = x * x
    above = float32(34459425) + s * (float32(4729725) + s * (float32(135135) + s * (float32(990) + s)))
    below = float32(34459425) + s * (float32(16216200) + s * (float32(945945) + s * (float32(13860) + s * float32(45))))
    return x * above / below


@compiled
def _sigmoid(x: float32) -> float32:
    return HALF + HALF * _tanh(HALF * x)


@compiled
def _frame(width: int, rows: int) -> ndarray:
    return np.zeros((width, rows), float32)


@compiled
def _transpose(source: ndarray, target: ndarray) -> None:
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] = source[j, i]


@compiled
def _add(source: ndarray, target: ndarray) -> None:
    a, b = source.ravel(), target.ravel()
    for i in range(len(b)):
        b[i] += a[i]


@compiled
def _normalise(x: ndarray, normal: ndarray, scale: ndarray) -> None:
    width, rows = x.shape
    mean, spread, share = np.zeros(rows, float32), np.zeros(rows, float32), ONE / float32(width)
    for i in range(width):
        for j in range(rows):
            mean[j] += x[i, j] * share
    for i in range(width):
        for j in range(rows):
            spread[j] += (x[i, j] - mean[j]) * (x[i, j] - mean[j])
    for j in range(rows):
        scale[j] = ONE / np.sqrt(spread[j] * share + EPSILON)
    for i in range(width):
        for j in range(rows):
            normal[i, j] = (x[i, j] - mean[j]) * scale[j]


@compiled
def _normalise_back(d_normal: ndarray, normal: ndarray, scale: ndarray, d_x: ndarray) -> None:
    width, rows = d_x.shape
    mean, along, share = np.zeros(rows, float32), np.zeros(rows, float32), ONE / float32(width)
    for i in range(width):
        for j in range(rows):
            mean[j] += d_normal[i, j] * share
            along[j] += d_normal[i, j] * normal[i, j] * share
    for i in range(width):
        for j in range(rows):
            d_x[i, j] += (d_normal[i, j] - mean[j] - normal[i, j] * along[j]) * scale[j]


@compiled
def _lstm(gates: ndarray, before: ndarray, cell: ndarray, hidden: ndarray) -> None:
    """All flat. `gates` come in torch's order, and leave activated."""
    n = len(cell)
    admit, keep, new, show = gates[:n], gates[n : 2 * n], gates[2 * n : 3 * n], gates[3 * n :]
    for gate in (admit, keep, show):
        for i in range(n):
            gate[i] = _sigmoid(gate[i])
    for i in range(n):
        new[i] = _tanh(new[i])
    for i in range(n):
        cell[i] = keep[i] * before[i] + admit[i] * new[i]
    for i in range(n):
        hidden[i] = show[i] * _tanh(cell[i])


@compiled
def _lstm_back(gates: ndarray, before: ndarray, cell: ndarray, d_hidden: ndarray, d_cell: ndarray, d: ndarray) -> None:
    n = len(cell)
    admit, keep, new, show = gates[:n], gates[n : 2 * n], gates[2 * n : 3 * n], gates[3 * n :]
    d_admit, d_keep, d_new, d_show = d[:n], d[n : 2 * n], d[2 * n : 3 * n], d[3 * n :]
    for i in range(n):
        shown = _tanh(cell[i])
        d_show[i] = d_hidden[i] * shown * show[i] * (ONE - show[i])
        d_cell[i] += d_hidden[i] * show[i] * (ONE - shown * shown)
    for i in range(n):
        d_admit[i] = d_cell[i] * new[i] * admit[i] * (ONE - admit[i])
        d_new[i] = d_cell[i] * admit[i] * (ONE - new[i] * new[i])
    for i in range(n):
        d_keep[i] = d_cell[i] * before[i] * keep[i] * (ONE - keep[i])
        d_cell[i] *= keep[i]


@compiled
def _gate(own: ndarray, mixed: ndarray, gated: ndarray) -> None:
    for i in range(len(gated)):
        gated[i] = own[i] * _sigmoid(own[i]) * mixed[i]


@compiled
def _gate_back(own: ndarray, mixed: ndarray, gated: ndarray, d_own: ndarray, d_mixed: ndarray) -> None:
    """`d_mixed` comes in as the gradient of `gated`, which is computed again."""
    for i in range(len(gated)):
        share, d_gated = _sigmoid(own[i]), d_mixed[i]
        gated[i] = own[i] * share * mixed[i]
        d_own[i] = d_gated * mixed[i] * share * (ONE + own[i] * (ONE - share))
        d_mixed[i] = d_gated * own[i] * share


@compiled
def forward(inputs: ndarray, w: Weights, tape: Tape, outputs: ndarray) -> None:
    """`inputs` and `outputs` are (time, rows, width)."""
    frames, rows, width = inputs.shape
    x, gated, spare = _frame(width, rows), _frame(width, rows), _frame(width, rows)
    exchange = w.exchange.T.copy()
    for t in range(frames):
        hidden, pair = tape.joined[t + 1, width : 2 * width], tape.pair[t]
        _transpose(inputs[t], x)
        _normalise(x, tape.joined[t], tape.scales[t, 0])
        multiply(w.gates, tape.joined[t], tape.gates[t])
        _lstm(tape.gates[t].ravel(), tape.cell[t].ravel(), tape.cell[t + 1].ravel(), hidden.ravel())
        _add(multiply(w.time_out, hidden, spare), x)

        _normalise(x, tape.normal[t], tape.scales[t, 1])
        multiply(w.pair, tape.normal[t], pair)
        multiply(pair[width:].reshape(-1, BANDS), exchange, tape.mixed[t].reshape(-1, BANDS))
        _gate(pair.ravel(), tape.mixed[t].ravel(), gated.ravel())
        _add(multiply(w.band_out, gated, spare), x)
        _transpose(x, outputs[t])


@compiled
def backward(d_outputs: ndarray, w: Weights, tape: Tape, d_inputs: ndarray, d: Weights) -> None:
    """Fills `d_inputs` and adds to `d`."""
    frames, rows, width = d_outputs.shape
    d_x, gated, d_mixed = _frame(width, rows), _frame(width, rows), _frame(width, rows)
    d_hidden, d_cell, d_exchange = _frame(width, rows), _frame(width, rows), _frame(BANDS, BANDS)
    d_gates, d_pair = np.empty_like(tape.gates[0]), np.empty_like(tape.pair[0])
    d_joined, d_normal = np.zeros_like(tape.joined[0]), np.empty_like(tape.normal[0])
    for t in range(frames - 1, -1, -1):
        _transpose(d_outputs[t], d_x)
        multiply(w.band_out.T, d_x, d_mixed)
        _gate_back(tape.pair[t].ravel(), tape.mixed[t].ravel(), gated.ravel(), d_pair.ravel(), d_mixed.ravel())
        add_outer(d_x, gated, d.band_out)
        by_band = d_mixed.reshape(-1, BANDS)
        _add(multiply(by_band.T, tape.pair[t, width:].reshape(-1, BANDS), d_exchange), d.exchange)
        multiply(by_band, w.exchange, d_pair[width:].reshape(-1, BANDS))
        add_outer(d_pair, tape.normal[t], d.pair)
        _normalise_back(multiply(w.pair.T, d_pair, d_normal), tape.normal[t], tape.scales[t, 1], d_x)

        add_outer(d_x, tape.joined[t + 1, width : 2 * width], d.time_out)
        _add(d_joined[width:], multiply(w.time_out.T, d_x, d_hidden))
        before, cell = tape.cell[t].ravel(), tape.cell[t + 1].ravel()
        _lstm_back(tape.gates[t].ravel(), before, cell, d_hidden.ravel(), d_cell.ravel(), d_gates.ravel())
        add_outer(d_gates, tape.joined[t], d.gates)
        _normalise_back(multiply(w.gates.T, d_gates, d_joined), tape.joined[t], tape.scales[t, 0], d_x)
        _transpose(d_x, d_inputs[t])
