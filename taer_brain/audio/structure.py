"""Where things lie among a file's bytes: chunks, the real end of the samples, and the joins between files."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

# Programs that write to a pipe put about the largest size there is.
_PLACEHOLDER_BYTES = 2**31 - 2**25
# As much as an ID3v1 tag may trail a file without being taken for sound.
_STRAY_BYTES = 128
_SEARCH_BYTES = 2**20
_OGG_START = b"OggS\0\2"
_OGG_LAST_PAGE = 4
_STARTS = {
    "flac": re.compile(rb"fLaC[\0\x80]\0\0\x22"),
    "mp3": re.compile(rb"ID3[\2-\4]\0[\0\x10\x40\x80][\0-\x7f]{4}"),
    "ogg": re.compile(_OGG_START + rb"\0{8}.{4}\0{4}", re.DOTALL),
    "wav": re.compile(rb"RIFF.{4}WAVE(fmt |JUNK|bext)", re.DOTALL),
}


class Dialect(NamedTuple):
    """How one family of files lays out its chunks."""

    first: int  # where the first chunk starts
    head: struct.Struct  # a chunk's name and size
    alignment: int = 2
    size_counts_head: bool = False
    bytes_before_samples: int = 0  # within the chunk that holds them
    endian: str = "LITTLE"


RIFF = Dialect(12, struct.Struct("<4sI"))
AIFF = Dialect(12, struct.Struct(">4sI"), bytes_before_samples=8, endian="BIG")
_DIALECTS = {
    **dict.fromkeys((b"RIFF", b"RF64", b"BW64"), RIFF),
    b"RIFX": Dialect(12, struct.Struct(">4sI"), endian="BIG"),
    b"FORM": AIFF,
    b"riff": Dialect(40, struct.Struct("<4s12xQ"), 8, size_counts_head=True),
    b"caff": Dialect(8, struct.Struct(">4sQ"), 1, bytes_before_samples=4, endian="BIG"),
}
SAMPLE_CHUNKS = (b"data", b"SSND")


class Chunk(NamedTuple):
    name: bytes
    start: int  # of its content
    size: int


class Extent(NamedTuple):
    """The samples of an uncompressed file."""

    start: int
    endian: str
    cut_short: bool  # the header promises more than there is
    runs_on: bool  # there is more than the header admits
    joined: bool  # another WAV file follows


class Window(io.FileIO):
    """A stretch of a file, which reads as a file of its own."""

    def __init__(self, path: Path, start: int, end: int) -> None:
        super().__init__(path)
        self.start, self.end = start, end
        self.seek(0)

    def tell(self) -> int:
        return super().tell() - self.start

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = (self.start, super().tell(), self.end)[whence]
        return super().seek(max(self.start, origin + offset)) - self.start

    def read(self, size: int | None = -1) -> bytes:
        left = max(0, self.end - super().tell())
        return super().read(left if size is None or size < 0 else min(size, left))


def read_at(file: IO[bytes], position: int, size: int) -> bytes:
    file.seek(position)
    return file.read(size)


def dialect_of(file: IO[bytes]) -> Dialect | None:
    return _DIALECTS.get(read_at(file, 0, 4))


def chunks(file: IO[bytes], dialect: Dialect) -> Iterator[Chunk]:
    """In order, for as long as the bytes look like chunks. Only the samples' chunk may be cut short."""
    position, length = dialect.first, file.seek(0, io.SEEK_END)
    long_size = None
    while position + dialect.head.size <= length:
        name, size = dialect.head.unpack(read_at(file, position, dialect.head.size))
        start = position + dialect.head.size
        if dialect.size_counts_head:
            size = max(0, size - dialect.head.size)
        if name == b"data" and long_size is not None:
            size = long_size
        is_chunk = re.fullmatch(rb"[\w (\xa9][\w ()-]{3}", name) and name != b"RIFF" and start + size <= length
        if not is_chunk and name not in SAMPLE_CHUNKS:
            return
        if name == b"ds64":
            long_size = int.from_bytes(read_at(file, start + 8, 8), "little")
        yield Chunk(name, start, size)
        position = start + size
        # Some writers leave out the padding.
        if position < length and not read_at(file, position, 1).isalpha():
            position += -size % dialect.alignment


def sample_extent(path: Path) -> Extent | None:
    """None for a file that does not state the size of its samples in bytes."""
    with path.open("rb") as file:
        length = file.seek(0, io.SEEK_END)
        dialect = dialect_of(file)
        if dialect:
            found = list(chunks(file, dialect))
            samples = next((chunk for chunk in found if chunk.name in SAMPLE_CHUNKS), None)
            if samples is None:
                return None
            start, endian = samples.start + dialect.bytes_before_samples, dialect.endian
            followed = samples != found[-1]
        elif read_at(file, 0, 4) == b".snd" and length >= 24:
            samples = Chunk(b"data", *struct.unpack(">II", read_at(file, 4, 8)))
            start, endian, followed = samples.start, "BIG", False
        else:
            return None
        end = samples.start + samples.size
        left_over = length - end > _STRAY_BYTES + 1 and not followed
        tagged = left_over and re.match(rb"\0?(ID3|id3 |APETAGEX|LIST)", read_at(file, end, 9))
        stated_length = 8 + int.from_bytes(read_at(file, 4, 4), "little")
        joined = bool(_STARTS["wav"].match(read_at(file, stated_length, 16)))
    cut_short = end > length and samples.size < _PLACEHOLDER_BYTES
    return Extent(start, endian, cut_short, left_over and not tagged and not joined, joined)


def after_id3(file: IO[bytes], position: int = 0) -> int:
    """Where the ID3v2 tags that start here end."""
    while _STARTS["mp3"].match(head := read_at(file, position, 10)):
        size = head[6] << 21 | head[7] << 14 | head[8] << 7 | head[9]
        has_footer = head[5] & 0x10
        position += size + (20 if has_footer else 10)
    return position


def parts(path: Path, container: str) -> list[tuple[int, int]]:
    """The first and last byte of each file that was joined or chained into this one. `container` is FFmpeg's name."""
    starts, length = [0], path.stat().st_size
    if container in _STARTS:
        with path.open("rb") as file:
            for position in _search(file, _STARTS[container], length):
                if position > after_id3(file, starts[-1]) and _is_a_join(file, container, position):
                    starts.append(position)
    return list(zip(starts, [*starts[1:], length], strict=True))


def is_unfinished_ogg(path: Path) -> bool:
    """Whether the last page lacks the mark that ends a stream."""
    with path.open("rb") as file:
        page = _ogg_page_before(file, file.seek(0, io.SEEK_END))
    return len(page) < 6 or not page[5] & _OGG_LAST_PAGE


def _ogg_page_before(file: IO[bytes], position: int) -> bytes:
    reach = min(position, 2**16)  # no page is longer
    stretch = read_at(file, position - reach, reach)
    return stretch[stretch.rfind(b"OggS") :]


def _search(file: IO[bytes], pattern: re.Pattern[bytes], length: int) -> Iterator[int]:
    for offset in range(0, length, _SEARCH_BYTES):
        stretch = read_at(file, offset, _SEARCH_BYTES + 64)
        yield from (offset + found.start() for found in pattern.finditer(stretch) if found.start() < _SEARCH_BYTES)


def _is_a_join(file: IO[bytes], container: str, position: int) -> bool:
    if container == "ogg":
        # The tracks of one video start on neighbouring pages.
        return not _ogg_page_before(file, position).startswith(_OGG_START)
    if container == "mp3":
        # A tag that no sound follows is a trailer.
        return read_at(file, after_id3(file, position), 1) == b"\xff"
    return True
