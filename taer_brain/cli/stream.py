"""Clean raw little-endian samples from stdin to stdout. The output is aligned and as long."""

import os
import sys
import warnings
from argparse import ArgumentParser, ArgumentTypeError, Namespace

import numpy as np

from taer_brain.cli.options import add_model, count, runtime_model
from taer_brain.errors import AudioWarning, InputError
from taer_brain.framing import RATE
from taer_brain.runtime import Stream

READ_BYTES = 2**16
FORMATS = {"s16": "<i2", "f32": "<f4"}
_RAW = "arecord -t raw -f S16_LE, ffmpeg -f s16le or sox -t raw -e signed -b 16"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--rate", type=count, default=RATE, help="samples per second (%(default)s)")
    parser.add_argument(
        "--channels", type=_channel_count, metavar="N", help="interleaved channels (1, or an array model's)"
    )
    parser.add_argument("--format", choices=FORMATS, default="s16", help="16-bit integers (default) or 32-bit floats")
    to_one = parser.add_mutually_exclusive_group()
    to_one.add_argument("--mix", action="store_true", help="mix the channels to one")
    to_one.add_argument("--beamform", action="store_true", help="combine the microphones of an array to one")
    parser.add_argument("--max-attenuation", type=float, metavar="DB", help="lower the noise by at most so much")
    add_model(parser)


def _channel_count(text: str) -> int:
    if text in ("mix", "beamform"):
        raise ArgumentTypeError(f"raw samples do not state their channels; give their number, and --{text}")
    return count(text)


def run(options: Namespace) -> None:
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError(f"this command sits in a pipe; feed it from {_RAW}, and redirect its output")
    if options.beamform and not options.channels:
        raise InputError("raw samples do not state their channels; give --beamform their number, as in --channels 4")
    model = runtime_model(options, live=True)
    mode = "mix" if options.mix else "beamform" if options.beamform else "linked"
    channels = options.channels or model.channels
    stream = Stream(options.rate, model, channels=mode, max_attenuation=options.max_attenuation)
    stream.process(np.zeros((1, channels)))  # a wrong count is refused before any input is read
    stream.reset()
    sample = np.dtype(FORMATS[options.format])
    limited, held, first = 0, b"", True

    def send(block: np.ndarray) -> None:
        nonlocal limited
        if sample.kind == "i":
            limited += int((np.abs(block) > 1).sum())
            block = (block * 32768).round().clip(-32768, 32767)
        sys.stdout.buffer.write(block.astype(sample).tobytes())
        sys.stdout.buffer.flush()

    try:
        while data := os.read(sys.stdin.fileno(), READ_BYTES):
            if first and data[:4] in (b"RIFF", b"fLaC", b"OggS"):
                raise InputError(f"the input starts with a file header; send raw samples, as from {_RAW}")
            data, first = held + data, False
            whole = len(data) - len(data) % (sample.itemsize * channels)
            send(stream.process(np.frombuffer(data[:whole], sample).reshape(-1, channels)))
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
    if limited:
        warnings.warn(f"{limited} sample(s) were limited to full scale; lower the input's level", AudioWarning, 1)
