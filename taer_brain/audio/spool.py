"""A signal that waits in a file for further passes."""

from collections.abc import Iterator
from typing import IO

import numpy as np

from taer_brain.audio.reading import BLOCK_SAMPLES


class Spool:
    def __init__(self, file: IO[bytes], channels: int) -> None:
        self.file, self.channels = file, channels

    def add(self, block: np.ndarray) -> None:
        self.file.write(block.astype(np.float32).tobytes())

    def scaled(self, gains: np.ndarray, frame: float) -> Iterator[np.ndarray]:
        """All that was added, as (samples, channels). `gains` hold at the middles of frames of so many samples."""
        self.file.seek(0)
        middles, start = (np.arange(len(gains)) + 0.5) * frame, 0
        while data := self.file.read(4 * BLOCK_SAMPLES * self.channels):
            block = np.frombuffer(data, np.float32).reshape(-1, self.channels)
            yield block * np.interp(start + np.arange(len(block)), middles, gains)[:, None].astype(np.float32)
            start += len(block)
