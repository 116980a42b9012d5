"""Play the microphone, cleaned, until Ctrl-C. Wear headphones. It needs: pip install sounddevice"""

import sys
from argparse import ArgumentParser

import numpy as np
import sounddevice as sd

from taer_brain import TaErError
from taer_brain.runtime import Stream


def listen(rate: int, microphone: str | None, speakers: str | None) -> None:
    stream = Stream(rate, fixed_blocks=True)
    dropouts = 0

    def clean(heard: np.ndarray, played: np.ndarray, frames: int, time: object, trouble: sd.CallbackFlags) -> None:
        nonlocal dropouts
        dropouts += bool(trouble)
        played[:] = stream.process(heard)

    with sd.Stream(rate, rate // 100, (microphone, speakers), channels=1, callback=clean) as device:
        while device.active:
            print(f"\rspeech {stream.speech_probability:4.0%}, {dropouts} dropout(s)", end="", flush=True)
            sd.sleep(100)
    sys.exit("\nerror: the audio device stopped; check that it is connected")


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=48000, help="samples per second (%(default)s)")
    parser.add_argument("--microphone", metavar="NAME", help="part of a device's name (default: the system's)")
    parser.add_argument("--speakers", metavar="NAME", help="likewise")
    try:
        listen(**vars(parser.parse_args()))
    except KeyboardInterrupt:
        print()
    except TaErError as error:
        sys.exit(f"error: {error}")
    except (sd.PortAudioError, ValueError) as error:
        sys.exit(f"error: {error}; `python -m sounddevice` lists the devices")
