"""Write the browser tests' inputs, and what Python makes of them: python fixtures.py FOLDER"""

import json
import sys
from pathlib import Path

import av
import numpy as np
import soundfile as sf
import soxr

from taer_brain.cli.main import main as taer
from taer_brain.runtime import enhance

GENERATED = Path(__file__).parent.parent / "generated"
folder = Path(sys.argv[1])
folder.mkdir(parents=True, exist_ok=True)

rate = json.loads((GENERATED / "model.json").read_text())["rate"]
taer(["export", "--rate", str(rate), "-o", str(folder / "graph.onnx")])
example = soxr.resample(*sf.read(GENERATED / "example.wav", dtype="float32"), rate)
hiss = np.random.default_rng(0).normal(0, 0.03, 3 * rate).astype(np.float32)
length = 2 * rate + 123  # no whole number of hops
stereo = np.stack([example[:length], example[-length:] / 2 + hiss[:length]], 1)

signals = {
    "stereo": stereo,
    "hiss": hiss,
    "loud-hiss": 1.2 * hiss / np.abs(hiss).max(),
    "damaged": np.where(np.arange(length) == 1000, np.nan, stereo[:, 0]),
    "expected": enhance(stereo, rate, "taerband", latency=0.04),
    "expected-live": enhance(stereo, rate, "taerband"),
    "expected-left": enhance(stereo[:, 0], rate, "taerband"),
    "expected-order1-12dB": enhance(stereo, rate, "taerband", order=1, max_attenuation=12),
    "loud": 1.6 * stereo[:, 0] / np.abs(enhance(stereo[:, 0], rate, "taerband")).max(),
}
for name, signal in signals.items():
    sf.write(folder / f"{name}.wav", signal, rate, "FLOAT")
sf.write(folder / "microphone.wav", hiss, rate)
sf.write(folder / "long.flac", np.zeros(21 * 60 * 8000, np.int16), 8000)
(folder / "empty.wav").write_bytes(b"")


def add_sound(output, codec, signal, layout="mono", own_rate=rate, start=0, **options):
    """Returns its packets."""
    track = output.add_stream(codec, own_rate, layout=layout, **options)
    frame = av.AudioFrame.from_ndarray(signal[None], "flt", "mono")
    frame.rate, frame.pts = rate, round(start * rate)
    return [*track.encode(frame), *track.encode()]


def encode(name, codec, signal, muxing=None, **options):
    with av.open(folder / name, "w", container_options=muxing or {}) as output:
        output.mux(add_sound(output, codec, signal, **options))
    return (folder / name).read_bytes()


def film(name, codec=None, start=0):
    """Six seconds of picture, with three of hiss from `start` on."""
    with av.open(folder / name, "w") as output:
        picture = output.add_stream("mpeg4", 5, width=32, height=32)
        packets = add_sound(output, codec, hiss, start=start) if codec else []
        for _ in range(30):
            packets += picture.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8)))
        output.mux([*packets, *picture.encode()])


# The first frame is tiny and the rest are large, so a length guessed from the first is several times too long.
late_hiss = np.concatenate([np.zeros(rate, np.float32), hiss])
variable = {"bit_rate": 256_000, "options": {"abr": "1"}}
encode("no-length.mp3", "libmp3lame", late_hiss, {"write_xing": "0"}, **variable)
encode("with-length.mp3", "libmp3lame", late_hiss, **variable)
encode("lossless.m4a", "alac", hiss)
encode("adpcm.wav", "adpcm_ima_wav", hiss)
(folder / "cut.m4a").write_bytes(encode("whole.m4a", "aac", hiss)[:10_000])
film("silent-film.mp4")
film("late.mp4", "aac", 1.5)
film("late.mkv", "flac", 1.5)

# Nine seconds: stereo, then mono, then another rate.
for name, codec, muxing in [
    ("joined.mp3", "libmp3lame", {}),
    ("joined-bare.mp3", "libmp3lame", {"write_xing": "0", "id3v2_version": "0"}),
    ("joined.opus", "libopus", {}),
    ("joined.wav", "pcm_s16le", {}),
]:
    parts = [encode(name, codec, hiss, muxing, **own) for own in ({"layout": "stereo"}, {}, {"own_rate": 24000})]
    (folder / name).write_bytes(b"".join(parts))
