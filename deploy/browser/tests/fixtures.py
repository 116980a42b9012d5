"""Write the browser tests' inputs, and what Python makes of them: python fixtures.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import onnxruntime
import soundfile as sf
import soxr

from taer_brain.runtime import enhance

GENERATED = Path(__file__).parent.parent / "generated"
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

rate = int(onnxruntime.InferenceSession(GENERATED / "order0.onnx").get_modelmeta().custom_metadata_map["sample_rate"])
example = soxr.resample(*sf.read(GENERATED / "example.wav", dtype="float32"), rate)
hiss = np.random.default_rng(0).normal(0, 0.03, 3 * rate).astype(np.float32)
length = 2 * rate + 123  # no whole number of hops
stereo = np.stack([example[:length], example[-length:] / 2 + hiss[:length]], 1)

signals = {
    "stereo": stereo,
    "hiss": hiss,
    "damaged": np.where(np.arange(length) == 1000, np.nan, stereo[:, 0]),
    "expected": enhance(stereo, rate, "taerband", channels="each"),
    "expected-order1-12dB": enhance(stereo, rate, "taerband", channels="each", order=1, max_attenuation=12),
}
for name, signal in signals.items():
    sf.write(folder / f"{name}.wav", signal, rate, "FLOAT")
sf.write(folder / "microphone.wav", hiss, rate)
sf.write(folder / "long.flac", np.zeros(21 * 60 * 8000, np.int16), 8000)
