"""No tag that states the old sound's level reaches the new file. The other tags do."""

import struct

import pytest

from taer_brain.audio import writing
from taer_brain.audio.reading import Reader
from tests.support import hiss, shell, write

GAINS = ("REPLAYGAIN_TRACK_GAIN", "replaygain_album_peak", "R128_TRACK_GAIN", "iTunNORM", "MP3GAIN_UNDO")


def rewritten(source, suffix=None):
    with Reader(source) as reader:
        writing.write(target := source.with_name(f"b{suffix or source.suffix}"), reader.blocks(), reader, 1)
    return target


def probed(path):
    return shell("ffprobe", "-show_format", "-show_streams", "-show_frames", path).decode().lower()


def tone(path, *options):
    shell("ffmpeg", "-f", "lavfi", "-i", "sine=d=0.5", *options, path)
    return path


@pytest.mark.parametrize(
    "pair", ["flac flac", "mp3 mp3", "ogg ogg", "opus opus", "mka mka", "wv wv", "wma wma", "flac mp3", "mp3 m4a"]
)
def test_gain_tags_that_ffmpeg_wrote_are_dropped(tmp_path, pair):
    old, new = pair.split()
    tags = [word for name in (*GAINS, "title") for word in ("-metadata", f"{name}=-7")]
    source = tone(tmp_path / f"a.{old}", *tags)
    assert "replaygain_track_gain" in probed(source)
    found = probed(rewritten(source, f".{new}"))
    assert "title=-7" in found and not any(name.lower() in found for name in GAINS)


def id3(version, unsynchronised=False):
    frames = [
        ("TXX", "TXXX", b"\1" + "replaygain_track_gain\0".encode("utf-16") + "-7 dB".encode("utf-16")),
        ("RVA", "RVA2", b"track\0\1\xf2\0\0"),
        ("COM", "COMM", b"\0engiTunNORM\0 00000A2B"),
        ("TT2", "TIT2", b"\1" + "ReplayGain, a talk".encode("utf-16")),
    ]
    body = b"".join(
        (
            old.encode() + len(data).to_bytes(3, "big")
            if version == 2
            else struct.pack(">4sI2x", new.encode(), len(data))
        )
        + data
        for old, new, data in frames
    )
    body = body.replace(b"\xff", b"\xff\0") if unsynchronised else body
    return b"ID3" + bytes([version, 0, 0x80 * unsynchronised, 0, 0, *divmod(len(body), 128)]) + body


@pytest.mark.parametrize("form", [(2,), (3,), (3, True), (4,)])
def test_id3_loses_its_gain_frames_of_every_kind(tmp_path, form):
    source = tone(tmp_path / "a.mp3", "-id3v2_version", 0)
    source.write_bytes(id3(*form) + source.read_bytes())
    target = rewritten(source)
    assert "title=replaygain, a talk" in probed(target)
    assert not any(word in target.read_bytes()[:300] for word in (b"RVA", b"iTunNORM", b"t\0r\0a\0c\0k"))


def test_a_broadcast_wav_no_longer_states_its_loudness(tmp_path):
    chunks = {
        b"bext": struct.pack("<338xQH64x5h180x", 57_600_000, 2, -2300, 500, -100, -2000, -2100),
        b"iXML": b"<BWFXML><TAKE>3</TAKE><LOUDNESS><LOUDNESS_VALUE>-23</LOUDNESS_VALUE></LOUDNESS></BWFXML>",
        b"id3 ": id3(3),
    }
    source = write(tmp_path / "a.wav", hiss(1000))
    extra = b"".join(name + struct.pack("<I", len(data)) + data + bytes(len(data) % 2) for name, data in chunks.items())
    source.write_bytes(source.read_bytes() + extra)
    data = rewritten(source).read_bytes()
    assert struct.pack("<QH64x5h", 57_600_000, 2, *[0x7FFF] * 5) in data
    assert b"<BWFXML><TAKE>3</TAKE></BWFXML>" in data and b"TIT2" in data and b"RVA2" not in data
