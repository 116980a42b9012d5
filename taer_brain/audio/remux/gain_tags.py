"""Tags that tell a player how loud the old sound was. They would be wrong for the new, so they are left out."""

import re
import struct

GAIN_TAG = re.compile(r"replay_?gain|r128_\w+_gain|mp3gain|itunnorm|^(wm/\w*)?(peakvalue|averagelevel)$", re.IGNORECASE)
_ID3_GAIN_FRAMES = (b"RVA", b"RGAD", b"XRV")
_ID3_NAMED_FRAMES = (b"TXX", b"COM")
_UNSYNCHRONISED, _EXTENDED, _FOOTER = 0x80, 0x40, 0x10
_BEXT_VERSION, _BEXT_LOUDNESS = slice(346, 348), slice(412, 422)
_UNKNOWN_LOUDNESS = 5 * b"\xff\x7f"


def id3_without_gain(tags: bytes) -> bytes:
    """One ID3v2 tag, or several in a row."""
    if len(tags) < 10 or not tags.startswith(b"ID3"):
        return tags
    version, flags, end = tags[3], tags[5], 10 + _syncsafe(tags[6:10])
    body, after = tags[10:end], end + 10 * bool(flags & _FOOTER)
    dropped_flags = _EXTENDED | _FOOTER
    if version < 4 and flags & _UNSYNCHRONISED:
        body, dropped_flags = body.replace(b"\xff\0", b"\xff"), dropped_flags | _UNSYNCHRONISED
    if flags & _EXTENDED:
        body = body[_syncsafe(body[:4]) + 4 * (version == 3) :]
    kept = _frames_without_gain(body, version)
    if kept == body:
        return tags[:after] + id3_without_gain(tags[after:])
    head = tags[:5] + bytes([flags & ~dropped_flags]) + tags[6:10]
    return head + kept.ljust(end - 10, b"\0") + id3_without_gain(tags[after:])


def _frames_without_gain(body: bytes, version: int) -> bytes:
    width, head = (3, 6) if version == 2 else (4, 10)
    kept, start = [], 0
    while (name := body[start : start + width]).isalnum():
        size = body[start + width : start + 2 * width]
        end = start + head + (_syncsafe(size) if version == 4 else int.from_bytes(size, "big"))
        # Without its zeros, UTF-16 reads as ASCII.
        label = body[start + head : end][:64].replace(b"\0", b"").decode("latin-1")
        if not (name.startswith(_ID3_GAIN_FRAMES) or (name.startswith(_ID3_NAMED_FRAMES) and GAIN_TAG.search(label))):
            kept.append(body[start:end])
        start = end
    return b"".join([*kept, body[start:]])


def _syncsafe(size: bytes) -> int:
    return sum(byte << 7 * place for place, byte in enumerate(reversed(size)))


def comments_without_gain(block: bytes) -> bytes:
    """The content of FLAC's block of Vorbis comments."""
    fields, start = [], 0
    while start + 4 <= len(block):
        end = start + 4 + int.from_bytes(block[start : start + 4], "little")
        fields.append(block[start:end])
        start = end + 4 * (len(fields) == 1)  # the count follows the vendor's name
    kept = [field for field in fields[1:] if not GAIN_TAG.search(field[4:].partition(b"=")[0].decode("latin-1"))]
    return block if kept == fields[1:] else b"".join([fields[0], struct.pack("<I", len(kept)), *kept])


def chunk_without_gain(name: bytes, content: bytes) -> bytes:
    """Of a WAV or AIFF file."""
    if name.lower() == b"id3 ":
        return id3_without_gain(content)
    if name == b"iXML":
        return re.sub(rb"(?s)<LOUDNESS>.*?</LOUDNESS>|<(BWF_(?:LOUDNESS|MAX)_\w+)>.*?</\1>", b"", content)
    if name == b"bext" and int.from_bytes(content[_BEXT_VERSION], "little") >= 2:
        return content[: _BEXT_LOUDNESS.start] + _UNKNOWN_LOUDNESS + content[_BEXT_LOUDNESS.stop :]
    return content
