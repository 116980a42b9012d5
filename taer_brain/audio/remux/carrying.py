"""Between two files of one format, everything but the sound and its gain tags is carried over byte for byte."""

import io
import shutil
import struct
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO

from taer_brain.audio.remux.gain_tags import chunk_without_gain, comments_without_gain, id3_without_gain
from taer_brain.audio.structure import AIFF, RIFF, SAMPLE_CHUNKS, Chunk, Dialect, after_id3, chunks, dialect_of, read_at
from taer_brain.files import atomic

# These describe the old samples, or only fill space.
_OWN_CHUNKS = (*SAMPLE_CHUNKS, *b"fmt ,fact,ds64,COMM,FVER,PEAK,levl,rgad,MD5 ,JUNK,PAD ".split(b","))
# These describe each channel.
_CHANNEL_CHUNKS = (b"chna", b"CHAN")
_EXTENSIBLE = b"\xfe\xff"
_MASK_OFFSET = 20
_FLAC_OWN_BLOCKS = (0, 1, 3)  # stream information, padding and the seek table
_FLAC_COMMENTS, _FLAC_PICTURE, _FLAC_LAST_BLOCK = 4, 6, 0x80
_ID3V1_BYTES = 128

_FlacBlock = tuple[int, bytes]  # its kind and content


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
    content = chunk_without_gain(chunk.name, read_at(file, chunk.start, chunk.size))
    padded = content + bytes(len(content) % 2)
    # libsndfile loses its way at an odd size in RF64.
    return dialect.head.pack(chunk.name, len(padded) if is_rf64 else len(content)) + padded


def carry_id3(source: Path, target: Path) -> None:
    """MP3 or ADTS: the tags at both ends, with their lyrics, chapters and pictures."""
    with source.open("rb") as file:
        head = id3_without_gain(read_at(file, 0, after_id3(file)))
        tail = read_at(file, max(0, file.seek(0, io.SEEK_END) - _ID3V1_BYTES), _ID3V1_BYTES)
    with target.open("rb") as file:
        replaced = after_id3(file)
    _replace_start(target, replaced, head, tail if tail.startswith(b"TAG") else b"")


def carry_flac_blocks(source: Path, target: Path) -> None:
    """FLAC: comments, pictures, the cue sheet and other programs' blocks."""
    with source.open("rb") as file:
        kept = [block for block in _flac_blocks(file) if block[0] not in _FLAC_OWN_BLOCKS]
    kept = [(kind, comments_without_gain(content) if kind == _FLAC_COMMENTS else content) for kind, content in kept]
    if kept:
        _edit_flac_blocks(target, lambda own: [own[0], *kept])


def add_flac_pictures(target: Path, pictures: list[bytes]) -> None:
    _edit_flac_blocks(target, lambda own: [*own, *((_FLAC_PICTURE, picture) for picture in pictures)])


def _edit_flac_blocks(path: Path, edit: Callable[[list[_FlacBlock]], list[_FlacBlock]]) -> None:
    with path.open("rb") as file:
        blocks, replaced = edit(list(_flac_blocks(file))), file.tell()
    blocks[-1] = blocks[-1][0] | _FLAC_LAST_BLOCK, blocks[-1][1]
    head = b"".join(bytes([kind]) + len(content).to_bytes(3, "big") + content for kind, content in blocks)
    _replace_start(path, replaced, b"fLaC" + head)


def _flac_blocks(file: IO[bytes]) -> Iterator[_FlacBlock]:
    """A stream that was joined on the way has none."""
    last = read_at(file, after_id3(file), 4) != b"fLaC"
    while not last and (head := file.read(4)):
        last = head[0] >= _FLAC_LAST_BLOCK
        yield head[0] % _FLAC_LAST_BLOCK, file.read(int.from_bytes(head[1:], "big"))


def _replace_start(path: Path, count: int, head: bytes, tail: bytes = b"") -> None:
    with atomic(path, overwrite=True) as partial, path.open("rb") as old, partial.open("wb") as new:
        new.write(head)
        old.seek(count)
        shutil.copyfileobj(old, new)
        new.write(tail)
