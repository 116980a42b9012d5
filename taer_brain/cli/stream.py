"""Clean raw little-endian samples from stdin to stdout. The output is aligned and as long."""

import io
import os
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from typing import NamedTuple

import numpy as np
import soundfile as sf

from taer_brain.audio.limiter import LiveLimiter
from taer_brain.audio.raw import is_encoded
from taer_brain.cli.options import add_focus, add_model, count, runtime_model
from taer_brain.errors import AudioWarning, InputError
from taer_brain.framing import RATE
from taer_brain.runtime import Stream
from taer_brain.runtime.pipeline import MOST_CHANNELS
from taer_brain.storage.sources import focused

READ_BYTES = 2**16
CEILING = 0.94  # under G.711's highest step
MODES = {
    "linked": "keep the channels, and each voice in its place (default)",
    "each": "clean each channel by itself",
    "mix": "mix the channels to one",
    "beamform": "combine the microphones of an array to one",
}
_RAW = "arecord -t raw -f S16_LE, ffmpeg -f s16le or sox -t raw -e signed -b 16"


class Format(NamedTuple):
    subtype: str  # libsndfile's name
    size: int  # of a sample, in bytes
    rate: int  # unless one is given

    def decode(self, data: bytes) -> np.ndarray:
        raw = {"format": "RAW", "subtype": self.subtype, "endian": "LITTLE"}
        return sf.read(io.BytesIO(data), dtype="float32", samplerate=self.rate, channels=1, **raw)[0]

    def encode(self, samples: np.ndarray) -> bytes:
        if self.subtype != "FLOAT":
            samples = (samples * 32768).round().clip(-32768, 32767).astype(np.int16)
        sf.write(file := io.BytesIO(), samples.ravel(), self.rate, self.subtype, "LITTLE", "RAW")
        return file.getvalue()


FORMATS = {
    "s16": Format("PCM_16", 2, RATE),
    "f32": Format("FLOAT", 4, RATE),
    "mulaw": Format("ULAW", 1, 8000),
    "alaw": Format("ALAW", 1, 8000),
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--rate", type=count, help=f"samples per second ({RATE}, or 8000 for G.711)")
    parser.add_argument(
        "--channels", type=_channel_count, metavar="N", help="interleaved channels (1, or an array model's)"
    )
    parser.add_argument(
        "--format", choices=FORMATS, default="s16", help="16-bit integers (default), 32-bit floats, or G.711"
    )
    modes = parser.add_mutually_exclusive_group()
    for mode, meaning in MODES.items():
        modes.add_argument(f"--{mode}", action="store_const", const=mode, dest="mode", help=meaning)
    parser.add_argument("--max-attenuation", type=float, metavar="DB", help="lower the noise by at most so much")
    add_focus(parser)
    add_model(parser)


def _channel_count(text: str) -> int:
    if text in MODES:
        raise ArgumentTypeError(f"raw samples do not state their channels; give their number, and --{text}")
    if count(text) > MOST_CHANNELS:
        raise ArgumentTypeError(f"give the number of channels, from 1 to {MOST_CHANNELS}, not {text}")
    return count(text)


def run(options: Namespace) -> None:
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError(f"this command sits in a pipe; feed it from {_RAW}, and redirect its output")
    if options.mode == "beamform" and not options.channels:
        raise InputError("raw samples do not state their channels; give --beamform their number, as in --channels 4")
    model, sample = runtime_model(focused(options.model, options.focus), options), FORMATS[options.format]
    channels = options.channels or model.channels
    rate, mode = options.rate or sample.rate, options.mode or "linked"
    stream = Stream(rate, model, channels=mode, max_attenuation=options.max_attenuation)
    stream.process(np.zeros((1, channels)))  # a wrong count is refused before any input is read
    stream.reset()
    limiter, held, first = LiveLimiter(rate, CEILING), b"", True

    def send(block: np.ndarray) -> None:
        sys.stdout.buffer.write(sample.encode(block if options.format == "f32" else limiter.apply(block)))
        sys.stdout.buffer.flush()

    try:
        while data := os.read(sys.stdin.fileno(), READ_BYTES):
            if first and is_encoded(data):
                raise InputError(
                    f"the input starts with a file header or coded sound; send raw samples, as from {_RAW}, "
                    "or use taer enhance"
                )
            data, first = held + data, False
            whole = len(data) - len(data) % (sample.size * channels)
            send(stream.process(sample.decode(data[:whole]).reshape(-1, channels)))
            held = data[whole:]
        send(stream.flush())
    except BrokenPipeError:
        # The listener has left. Python would complain once more when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    if held:
        warnings.warn(
            f"the last {len(held)} byte(s) are not a whole sample; check --channels and --format", AudioWarning, 1
        )
    if limiter.peak > 1:
        message = f"peaks were limited to full scale, by up to {20 * np.log10(limiter.peak / CEILING):.1f} dB"
        warnings.warn(f"{message}; lower the input's level", AudioWarning, 1)
