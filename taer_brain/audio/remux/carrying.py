"""Between two files of one format, everything but the sound is carried over byte for byte."""

import io
import shutil
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from taer_brain.audio.structure import AIFF, RIFF, SAMPLE_CHUNKS, Chunk, Dialect, after_id3, chunks, dialect_of, read_at
from taer_brain.files import atomic

# These describe the old samples, or only fill space.
_OWN_CHUNKS = (*SAMPLE_CHUNKS, b"fmt ", b"fact", b"ds64", b"COMM", b"FVER", b"PEAK", b"levl", b"MD5 ", b"JUNK", b"PAD ")
# These describe each channel.
_CHANNEL_CHUNKS = (b"chna", b"CHAN")
_EXTENSIBLE = b"\xfe\xff"
_MASK_OFFSET = 20
_FLAC_OWN_BLOCKS = (0, 1, 3)  # stream information, padding and the seek table
_FLAC_LAST_BLOCK = 0x80
_ID3V1_BYTES = 128


def is_chunked(path: Path, dialect: Dialect) -> bool:
    with path.open("rb") as file:
        return dialect_of(file) is dialect


def channel_mask(path: Path) -> int | None:
    """Which loudspeakers a WAV file's channels are for, if it says."""
    with path.open("rb") as file:
        position = _mask_position(file)
        return None if position is None else int.from_bytes(read_at(file, position, 4), "little")


def set_channel_mask(path: Path, mask: int) -> None:
    with path.open("r+b") as file:
        if (position := _mask_position(file)) is not None:
            file.seek(position)
            file.write(mask.to_bytes(4, "little"))


def _mask_position(file: IO[bytes]) -> int | None:
    if dialect_of(file) is RIFF:
        for chunk in chunks(file, RIFF):
            if chunk.name == b"fmt " and read_at(file, chunk.start, 2) == _EXTENSIBLE:
                return chunk.start + _MASK_OFFSET
    return None


def carry_chunks(source: Path, target: Path, same_channels: bool) -> None:
    """WAV or AIFF: tags, cover, markers, and the broadcast chunks with their time reference."""
    left_out = _OWN_CHUNKS if same_channels else _OWN_CHUNKS + _CHANNEL_CHUNKS
    dialect = RIFF if is_chunked(source, RIFF) else AIFF
    with target.open("rb") as file:
        samples = next(chunk for chunk in chunks(file, dialect) if chunk.name in SAMPLE_CHUNKS)
        position = samples.start - dialect.head.size
        head = bytearray(read_at(file, 0, position))
    is_rf64 = head.startswith(b"RF64")
    with source.open("rb") as file:
        kept = [chunk for chunk in chunks(file, dialect) if chunk.name not in left_out]
        extra = b"".join(_chunk_bytes(file, chunk, dialect, is_rf64) for chunk in kept)
    if not extra:
        return
    size = target.stat().st_size + len(extra) - 8
    if is_rf64:
        struct.pack_into("<Q", head, RIFF.first + RIFF.head.size, size)
    else:
        dialect.head.pack_into(head, 0, bytes(head[:4]), size)
    _replace_start(target, position, bytes(head) + extra)


def _chunk_bytes(file: IO[bytes], chunk: Chunk, dialect: Dialect, is_rf64: bool) -> bytes:
    padded = read_at(file, chunk.start, chunk.size) + bytes(chunk.size % 2)
    # libsndfile loses its way at an odd size in RF64.
    return dialect.head.pack(chunk.name, len(padded) if is_rf64 else chunk.size) + padded


def carry_id3(source: Path, target: Path) -> None:
    """MP3 or ADTS: the tags at both ends, with their lyrics, chapters and pictures."""
    with source.open("rb") as file:
        head = read_at(file, 0, after_id3(file))
        tail = read_at(file, max(0, file.seek(0, io.SEEK_END) - _ID3V1_BYTES), _ID3V1_BYTES)
    with target.open("rb") as file:
        replaced = after_id3(file)
    _replace_start(target, replaced, head, tail if tail.startswith(b"TAG") else b"")


def carry_flac_blocks(source: Path, target: Path) -> None:
    """FLAC: comments, pictures, the cue sheet and other programs' blocks."""
    with source.open("rb") as file:
        kept = [block for block in _flac_blocks(file) if block[0] not in _FLAC_OWN_BLOCKS]
    with target.open("rb") as file:
        information, *_ = _flac_blocks(file)
        replaced = file.tell()
    blocks = [information, *kept]
    blocks[-1][0] |= _FLAC_LAST_BLOCK
    _replace_start(target, replaced, b"fLaC" + b"".join(blocks))


def _flac_blocks(file: IO[bytes]) -> Iterator[bytearray]:
    """Each with its head, but without the mark of being the last."""
    file.seek(after_id3(file) + len(b"fLaC"))
    last = False
    while not last and (block := bytearray(file.read(4))):
        last = block[0] >= _FLAC_LAST_BLOCK
        block[0] %= _FLAC_LAST_BLOCK
        yield block + file.read(int.from_bytes(block[1:], "big"))


def _replace_start(path: Path, count: int, head: bytes, tail: bytes = b"") -> None:
    with atomic(path, overwrite=True) as partial, path.open("rb") as old, partial.open("wb") as new:
        new.write(head)
        old.seek(count)
        shutil.copyfileobj(old, new)
        new.write(tail)
