"""The paper's three oracle beamformers, which know the speech at every microphone."""

import numpy as np

from taer_brain.framing import HOP, WINDOW
from taer_brain.spatial.algebra import TINY, Transform, covariance, fit, solve

# The paper does not say how its frame-wise covariances are smoothed. This forgets in about half a second.
FORGETTING = 0.98


def _mvdr(speech: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Souden's form, from two covariances to (..., channels, 1) weights that keep the speech at channel 0."""
    ratio = solve(noise + 1e-9 * speech, speech)
    return ratio[..., :1] / (np.trace(ratio, axis1=-2, axis2=-1).real[..., None, None] + TINY)


def oracle_beamformers(mixture: np.ndarray, speech_image: np.ndarray) -> dict[str, np.ndarray]:
    """Two signals of (samples, channels) -> each beamformer's output. All that is not the target counts as noise."""
    transform = Transform(WINDOW, HOP)
    observed, speech = transform.forward(mixture), transform.forward(speech_image)
    parts = np.stack([speech, observed - speech])
    whole = covariance(parts, parts)
    running, by_frame = whole / observed.shape[1], []
    for frame in range(observed.shape[1]):
        now = parts[:, :, frame : frame + 1]
        running = FORGETTING * running + covariance(now, now)
        by_frame.append(observed[:, frame : frame + 1] @ _mvdr(*running))
    outputs = {
        "oracle_frame_mvdr": np.concatenate(by_frame, 1),
        "oracle_mvdr": observed @ _mvdr(*whole),
        "oracle_mwf": fit(observed, speech[..., :1]),
    }
    return {name: transform.inverse(output[..., 0], len(mixture)) for name, output in outputs.items()}
