"""Files that FFmpeg wrote go through the reader and the writer, with no model between."""

import io
import os
import struct
import threading
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from taer_brain import AudioWarning, InputError
from taer_brain.audio import writing
from taer_brain.audio.reading import Reader, find_audio, resample
from tests.support import hiss, lock_folders, shell, write

TAGS = {"title": "Täke 1", "artist": "A band"}
CHAPTERS = [(0, "One"), (1.7, "Two")]


def sound(rate, channels=1, seconds=3):
    """Noise that every codec keeps, after a pause that lets the rate vary."""
    x = resample(hiss(4000 * seconds, channels), 4000, rate)
    x[: rate // 4] = 0
    return x


def make(path, codec, rate=44100, layout="mono", *, picture=None, details=False, gap=0, start=0, file=None, **options):
    with av.open(
        path if file is None else file, "w", options.pop("format", None), container_options=options.pop("muxing", {})
    ) as output:
        video = picture and output.add_stream(picture, 5, width=32, height=32)
        track = output.add_stream(codec, rate, layout=layout, **options)
        if details:
            cover = output.add_stream("mjpeg", width=32, height=32, pix_fmt="yuvj420p")
            cover.disposition = av.stream.Disposition.attached_pic.value
            output.metadata.update(TAGS)
            bounds = zip((0, 1700), (1700, 3000), CHAPTERS, strict=True)
            unit = Fraction(1, 1000)
            chapters = [
                {"id": a, "start": a, "end": b, "time_base": unit, "metadata": {"title": c[1]}} for a, b, c in bounds
            ]
            output.set_chapters(chapters)
            output.mux([*cover.encode(av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))), *cover.encode()])
        for shade in range(15 if video else 0):
            output.mux(video.encode(av.VideoFrame.from_ndarray(np.full((32, 32, 3), 9 * shade, np.uint8))))
        frame = av.AudioFrame.from_ndarray(sound(rate, track.channels).reshape(1, -1), "flt", layout)
        frame.rate, frame.pts = rate, round(start * rate)
        for packet in [*track.encode(frame), *track.encode()]:
            if not (gap and 1 <= packet.pts * packet.time_base < 1 + gap):
                output.mux(packet)
        if video:
            output.mux(video.encode())
    return path


def read(path):
    with Reader(path) as reader:
        return reader.read()


def rewrite(source, name, bit_rate=None):
    with Reader(source) as reader:
        writing.write(source.with_name(name), reader.blocks(), reader, reader.header.channels, bit_rate)
    return source.with_name(name)


def facts(path):
    with av.open(path) as file:
        track = file.streams.audio[0]
        tags = {name.lower(): value for name, value in (file.metadata | track.metadata).items()}
        return {
            "codec": track.codec_context.codec.canonical_name,
            "rate": track.rate,
            "layout": track.layout.name,
            "tags": {name: tags.get(name) for name in TAGS},
            "chapters": [(float(c["start"] * c["time_base"]), c["metadata"]["title"]) for c in file.chapters()],
            "pictures": [bytes(p) for p in file.demux() if p.size and p.stream.type == "video"],
        }


def kilobits(path):
    with av.open(path) as file:
        return sum(packet.size for packet in file.demux(audio=0)) * 8 / 3000


def lag(late, early):
    return signal.correlate(late[:, 0], early[:, 0]).argmax() - len(early) + 1


@pytest.mark.parametrize(
    ("name", "codec", "layout", "speakers"),
    [
        ("a.flac", "flac", "3.0", "FL FR FC"),
        ("a.ac3", "ac3", "5.1(side)", "FL FR FC LFE SL SR"),
        ("a.wav", "pcm_s16le", "FL+FC+LFE", "FL FC LFE"),
    ],
)
def test_the_reader_names_the_loudspeakers(tmp_path, name, codec, layout, speakers):
    with Reader(make(tmp_path / name, codec, layout=layout)) as reader:
        assert (av.AudioLayout(reader.layout), reader.speakers) == (av.AudioLayout(layout), tuple(speakers.split()))
    with Reader(write(tmp_path / "array.wav", hiss(100, 6))) as reader:
        assert (reader.layout, reader.speakers) == (None, None)


@pytest.mark.parametrize("start", [0, 1.5])
@pytest.mark.parametrize(("name", "codec"), [("a.mkv", "flac"), ("a.mp4", "aac"), ("a.ts", "mp2")])
def test_the_reader_knows_when_a_video_s_sound_starts(tmp_path, name, codec, start):
    with Reader(make(tmp_path / name, codec, picture="mpeg4", start=start)) as reader:
        assert reader.start_seconds == pytest.approx(start, abs=0.03)


@pytest.mark.parametrize("codec", ["flac", "aac"])
def test_sound_that_starts_very_late_is_whole_and_stays_there(tmp_path, codec):
    picture, tone = ("-f", "lavfi", "-i", "color=s=32x32:r=5:d=14"), ("-f", "lavfi", "-i", "sine=d=1")
    shell("ffmpeg", *picture, "-itsoffset", 8, *tone, "-c:v", "mpeg4", "-c:a", codec, tmp_path / "a.mkv")
    with Reader(rewrite(tmp_path / "a.mkv", "b.mkv")) as reader:
        assert (reader.start_seconds, len(reader.read()) / 44100) == pytest.approx((8, 1), abs=0.06)


def test_a_flac_stream_that_was_joined_on_the_way_gives_a_whole_file(tmp_path):
    path = write(tmp_path / "a.flac", sound(44100), 44100)
    whole, data = read(path), path.read_bytes()
    path.write_bytes(data[data.index(data[data.index(b"\xff\xf8") :][:4] + b"\x05") :])
    np.testing.assert_array_equal(sf.read(rewrite(path, "b.flac"), dtype="float32")[0], whole[5 * 4096 :, 0])


def test_flac_whose_packets_are_numbered_by_their_samples_has_no_gaps(tmp_path):
    def crc(data, polynomial, bits):
        value = 0
        for bit in np.unpackbits(np.frombuffer(data, np.uint8)).tolist():
            value = (value << 1 ^ polynomial * (bit ^ value >> bits - 1)) % 2**bits
        return data + value.to_bytes(bits // 8, "big")

    sizes = struct.pack(">HH6xQ16x", 192, 1000, 44100 << 44 | 15 << 36 | 40 * 192)
    heads = (crc(b"\xff\xf8\x19\x08" + chr(192 * number).encode(), 0x07, 8) for number in range(40))
    packets = b"".join(crc(head + b"\0\x10\0", 0x8005, 16) for head in heads)  # each holds one value
    (tmp_path / "a.flac").write_bytes(b"fLaC\x80\0\0\x22" + sizes + packets)
    np.testing.assert_array_equal(read(tmp_path / "a.flac"), np.full((40 * 192, 1), 0.125))


def test_a_gif_cover_is_kept_or_named(tmp_path):
    shell("ffmpeg", "-f", "lavfi", "-i", "color=s=32x32", "-frames", 1, tmp_path / "a.gif")
    parts = ("-f", "lavfi", "-i", "sine=d=1", "-i", tmp_path / "a.gif", "-map", 0, "-map", 1, "-c:v", "copy")
    shell("ffmpeg", *parts, source := tmp_path / "a.mp3")
    (cover,) = facts(source)["pictures"]
    flac = rewrite(rewrite(source, "b.flac"), "c.flac")
    assert facts(flac)["pictures"] == [cover]
    with pytest.warns(AudioWarning, match="no place for the cover art"):
        rewrite(flac, "d.m4a")


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".mp3", ".m4a", ".ogg"])
def test_tags_that_are_not_utf_8_do_no_harm(tmp_path, suffix):
    shell("ffmpeg", "-f", "lavfi", "-i", "sine=d=1", "-metadata", "title=Take_1", source := tmp_path / "a.flac")
    source.write_bytes(source.read_bytes().replace(b"Take_1", b"T\xe4ke_1"))
    assert b"ke_1" in shell("ffprobe", "-show_format", "-show_streams", rewrite(source, f"b{suffix}"))


def test_an_mp3_with_no_length_header_is_read_to_its_end(tmp_path):
    path = tmp_path / "a.mp3"
    x = np.concatenate([hiss(44100), np.zeros(4 * 44100)])
    sf.write(path, x, 44100, bitrate_mode="VARIABLE", compression_level=0)
    path.write_bytes(path.read_bytes().replace(b"Xing", b"\0\0\0\0", 1))
    assert sf.info(path).frames < 3 * 44100
    with Reader(path) as reader:
        assert len(reader.read()) == reader.header.samples == pytest.approx(len(x), abs=4000)
        assert len(reader.read(4 * 44100, 5 * 44100)) == 44100


@pytest.mark.parametrize(
    ("suffix", "codec"), [(".mp3", "libmp3lame"), (".opus", "libopus"), (".flac", "flac"), (".wav", "pcm_s24le")]
)
def test_joined_files_are_read_whole(tmp_path, suffix, codec):
    path = make(tmp_path / f"a{suffix}", codec, 48000, details=suffix == ".mp3")
    one = read(path)
    path.write_bytes(3 * path.read_bytes())
    np.testing.assert_allclose(read(path), np.tile(one, (3, 1)), atol=1e-3)


def test_a_chain_may_change_its_rate_and_channels(tmp_path):
    links = [write(tmp_path / "a.ogg", sound(44100, 2), 44100), write(tmp_path / "b.ogg", sound(16000), 16000)]
    for name, order in (("ab.ogg", links), ("ba.ogg", links[::-1])):
        (tmp_path / name).write_bytes(b"".join(link.read_bytes() for link in order))
    assert read(tmp_path / "ab.ogg").shape == (6 * 44100, 2)
    with pytest.warns(AudioWarning, match="changes to 2 channel"):
        assert read(tmp_path / "ba.ogg").shape == (6 * 16000, 1)


@pytest.mark.parametrize("stated", [0, 1000])
@pytest.mark.parametrize("form", ["WAV", "WAVEX", "RF64", "W64", "AIFF", "CAF", "AU"])
def test_samples_beyond_a_stale_header_are_read(tmp_path, form, stated):
    def encoded(x):
        sf.write(file := io.BytesIO(), x, 16000, "PCM_24", format=form)
        return file.getvalue()

    x = hiss(8000, 2)
    (tmp_path / "a").write_bytes(encoded(x[:stated]) + encoded(x)[-6 * (8000 - stated) :])
    with pytest.warns(AudioWarning, match="more than its header says"), Reader(tmp_path / "a") as reader:
        assert (reader.header.samples, reader.cut_short) == (8000, False)
        np.testing.assert_allclose(reader.read(), x, atol=1e-6)
        np.testing.assert_allclose(reader.read(7000, 7100), x[7000:7100], atol=1e-6)


@pytest.mark.parametrize("trailer", [b"TAG" + bytes(125), b"LIST" + struct.pack("<I", 400) + bytes(400)])
def test_a_trailing_tag_is_not_sound(tmp_path, trailer):
    path = write(tmp_path / "a.wav", hiss(1000))
    path.write_bytes(path.read_bytes() + trailer)
    assert len(read(path)) == 1000


@pytest.mark.parametrize("suffix", [".mp3", ".ogg", ".aiff", ".w64"])
def test_a_cut_file_gives_a_warning(tmp_path, suffix):
    path = write(tmp_path / f"a{suffix}", sound(16000, seconds=10))
    os.truncate(path, path.stat().st_size * 3 // 4)
    with pytest.warns(AudioWarning, match="cut short"):
        assert 5 < len(read(path)) / 16000 < 8


def test_sound_after_damage_keeps_its_time(tmp_path):
    path = write(tmp_path / "a.flac", sound(44100), 44100)
    whole, data = read(path), path.read_bytes()
    path.write_bytes(data[:30000] + bytes(2000) + data[32000:])
    with pytest.warns(AudioWarning, match="damaged"):
        np.testing.assert_array_equal(read(path)[110_000:], whole[110_000:])


@pytest.mark.parametrize(("form", "codec"), [("flac", "flac"), ("wav", "pcm_s16le"), ("wav", "libmp3lame")])
def test_what_was_written_to_a_pipe_is_not_called_damaged(tmp_path, form, codec):
    class Pipe(list):
        write = list.append

    make(None, codec, file=(pipe := Pipe()), format=form)
    (tmp_path / "a").write_bytes(b"".join(pipe))
    assert len(read(tmp_path / "a")) / 44100 == pytest.approx(3, abs=0.06)


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
@pytest.mark.parametrize(("suffix", "codec"), [(".flac", "flac"), (".m4a", "aac")])
def test_a_pipe_is_read(tmp_path, suffix, codec):
    source = make(tmp_path / f"a{suffix}", codec)
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[source.read_bytes()], daemon=True).start()
    np.testing.assert_array_equal(read(tmp_path / "pipe"), read(source))


@pytest.mark.parametrize(
    ("suffix", "codec", "rate", "bit_rate"),
    [
        (".mp3", "libmp3lame", 44100, 320),
        (".mp2", "mp2", 48000, 192),
        (".m4b", "aac", 44100, 48),
        (".aac", "aac", 16000, 32),
        (".wma", "wmav2", 44100, 64),
        (".ac3", "ac3", 48000, 256),
        (".opus", "libopus", 48000, 24),
        (".mka", "libopus", 16000, 64),
        (".3gp", "aac", 16000, 32),
        (".ogg", "flac", 44100, 0),
        (".m4a", "alac", 44100, 0),
        (".wav", "libmp3lame", 44100, 96),
    ],
)
def test_codec_bit_rate_and_timing_are_kept(tmp_path, suffix, codec, rate, bit_rate):
    source = make(tmp_path / f"a{suffix}", codec, rate, bit_rate=1000 * bit_rate)
    target = rewrite(source, f"b{suffix}")
    assert facts(target) == facts(source)
    assert kilobits(target) == pytest.approx(kilobits(source), rel=0.15)
    assert abs(lag(read(target), read(source))) <= (2 if codec == "libopus" else 0)  # its speech mode shifts phase
    assert len(read(target)) == pytest.approx(len(read(source)), abs=1152 if suffix == ".wav" else 0)


def test_vorbis_keeps_its_quality_and_channel_order(tmp_path):
    source = tmp_path / "a.ogg"
    sf.write(source, sound(44100, 6) * np.arange(1, 7) / 6, 44100, compression_level=0.2)
    target = rewrite(source, "b.ogg")
    assert kilobits(target) == pytest.approx(kilobits(source), rel=0.1)
    np.testing.assert_allclose(sf.read(target)[0].std(0)[:5], sf.read(source)[0].std(0)[:5], rtol=0.05)


def test_a_bit_rate_can_be_chosen(taer, tmp_path):
    source = make(tmp_path / "a.mp3", "libmp3lame", bit_rate=320000)
    assert taer("enhance", source, "-o", tmp_path / "b.mp3", "--bit-rate", "96k", "--max-attenuation", 0) == (0, "")
    assert kilobits(tmp_path / "b.mp3") == pytest.approx(96, rel=0.03)
    with pytest.warns(AudioWarning, match="320 kbit/s, the nearest"):
        rewrite(source, "c.mp3", 500_000)
    with pytest.warns(AudioWarning, match="lossless"):
        rewrite(source, "c.flac", 96_000)


@pytest.mark.parametrize("suffix", [".mp3", ".m4a", ".flac", ".ogg", ".opus", ".mka"])
def test_tags_cover_and_chapters_are_kept(tmp_path, suffix):
    source = make(tmp_path / "a.mp3", "libmp3lame", details=True)
    found = facts(rewrite(rewrite(source, f"b{suffix}"), f"c{suffix}"))
    assert (found["tags"], found["chapters"], found["pictures"]) == (TAGS, CHAPTERS, facts(source)["pictures"])


def test_what_has_no_place_is_named(tmp_path):
    source = make(tmp_path / "a.mp3", "libmp3lame", details=True)
    with pytest.warns(AudioWarning, match="no place for the cover art and the chapters"):
        assert facts(rewrite(source, "b.wav"))["tags"] == TAGS
    with pytest.warns(AudioWarning, match=r"the tag\(s\) (title, artist|artist, title)"):
        rewrite(source, "b.au")


@pytest.mark.parametrize("rf64", ["never", "always"])
def test_a_broadcast_wav_keeps_its_chunks_and_channel_mask(tmp_path, rf64):
    source = make(tmp_path / "a.wav", "pcm_s24le", 48000, "5.1(side)", muxing={"rf64": rf64})
    time_reference = b"bext" + struct.pack("<I338xQ256x", 602, 57_600_000)
    notes = b"iXML" + struct.pack("<I", 4) + b"<a/>"
    odd = b"note" + struct.pack("<I", 3) + b"odd\0"
    source.write_bytes(source.read_bytes() + time_reference + notes + odd)
    target = rewrite(source, "b.wav")
    assert time_reference + notes in target.read_bytes()
    assert facts(target) == facts(source)
    with av.open(target) as file:
        assert file.metadata["time_reference"] == "57600000"
    np.testing.assert_array_equal(sf.read(target)[0], read(source))
    assert (
        facts(rewrite(rewrite(make(tmp_path / "c.wav", "pcm_s16le", layout="2.1"), "d.flac"), "e.wav"))["layout"]
        == "2.1"
    )


@pytest.mark.parametrize(("suffix", "codec"), [(".mkv", "libopus"), (".mp4", "aac"), (".ts", "mp2")])
def test_sound_after_a_gap_stays_in_sync(tmp_path, suffix, codec):
    whole = read(make(tmp_path / f"whole{suffix}", codec, 48000, picture="mpeg4"))
    target = rewrite(make(tmp_path / f"a{suffix}", codec, 48000, picture="mpeg4", gap=1), f"b{suffix}")
    assert abs(lag(read(target)[100_000:], whole[100_000:])) <= 48
    assert np.abs(read(target)[55_000:90_000]).max() < 1e-3


@pytest.mark.parametrize("suffix", [".aac", ".wma", ".ac3"])
def test_formats_that_state_no_delay_stay_in_sync(tmp_path, suffix):
    source = write(tmp_path / "a.wav", sound(44100), 44100)
    assert lag(read(rewrite(source, f"b{suffix}")), read(source)) == 0


def test_a_start_that_is_spent_on_the_encoder_is_named(tmp_path):
    with pytest.warns(AudioWarning, match="first 64 ms"):
        rewrite(write(tmp_path / "a.wav", hiss(16000)), "b.aac")


@pytest.mark.parametrize(("picture", "form"), [("libvpx", "webm"), ("libx264", "matroska")])
def test_webm_keeps_its_codecs(tmp_path, picture, form):
    source = make(
        tmp_path / "a.webm", "vorbis", layout="stereo", picture=picture, format=form, options={"strict": "-2"}
    )
    target = rewrite(source, "b.webm")
    assert facts(target) == facts(source)
    assert lag(read(target), read(source)) == 0


def test_opus_takes_any_rate(tmp_path):
    source = write(tmp_path / "a.wav", sound(44100), 44100)
    assert lag(read(rewrite(source, "b.opus")), sound(48000)) == 0
    assert len(read(tmp_path / "b.opus")) == 3 * 48000


def test_folders_hold_more_than_the_common_formats(tmp_path):
    for name in ("a.m4b", "b.MKA", "c.ac3", "d.amr", "e.txt"):
        (tmp_path / name).touch()
    assert [path.stem for path in find_audio(tmp_path)] == list("abcd")
    with pytest.raises(InputError, match="can only be read"):
        rewrite(write(tmp_path / "a.wav", hiss(100)), "b.amr")


@pytest.mark.parametrize("suffix", [".mkv", ".mp4"])
def test_the_track_that_players_choose_is_the_one_that_is_replaced(tmp_path, suffix):
    with av.open(tmp_path / f"a{suffix}", "w") as output:
        tracks = [output.add_stream("flac", rate, layout="mono") for rate in (16000, 32000)]
        tracks[1].disposition = av.stream.Disposition.default.value
        for track in tracks:
            frame = av.AudioFrame.from_ndarray(sound(track.rate).reshape(1, -1), "flt", "mono")
            frame.rate, frame.pts = track.rate, 0
            output.mux([*track.encode(frame), *track.encode()])
    with Reader(tmp_path / f"a{suffix}") as reader, pytest.warns(AudioWarning, match="only the default, number 2"):
        writing.write(tmp_path / f"b{suffix}", (0 * block for block in reader.blocks()), reader, 1)
    found = []
    for number in (0, 1):
        with av.open(tmp_path / f"b{suffix}") as file:
            track = file.streams.audio[number]
            audible = any(frame.to_ndarray().any() for frame in file.decode(track))
            found.append((track.rate, av.stream.Disposition.default in track.disposition, audible))
    assert found == [(16000, False, True), (32000, True, False)]


@pytest.mark.parametrize("suffix", [".wav", ".flac", ".mp3", ".m4a"])
def test_peaks_beyond_full_scale_are_not_clipped(tmp_path, suffix):
    loud = sound(16000)
    loud *= 1.6 / np.abs(loud).max()
    with Reader(write(tmp_path / "a.wav", loud.clip(-1, 1))) as reader, pytest.warns(AudioWarning, match="none clips"):
        writing.write(tmp_path / f"b{suffix}", [loud], reader, 1)
    output = read(tmp_path / f"b{suffix}")
    assert len(output) == len(loud) and (np.abs(output) > 0.999).sum() < (np.abs(loud) > 1).sum() / 100


def test_a_folder_that_cannot_be_listed_is_named(tmp_path, monkeypatch):
    for name in ("a.wav", "locked/b.wav", "lost+found/c.wav"):
        write(tmp_path / name, hiss(10))
    lock_folders(monkeypatch, "locked", "lost+found")
    with pytest.raises(InputError, match="locked cannot be read: Permission denied"):
        find_audio(tmp_path)
    faults = []
    assert find_audio(tmp_path, unreadable=faults.append) == [tmp_path / "a.wav"] and len(faults) == 1


@pytest.mark.parametrize("kilobits", [64, 160, 192, 224, 256])
def test_an_mp3_keeps_its_level(tmp_path, kilobits):
    tone = 0.99 * np.sin(2 * np.pi * 440 * np.arange(44100) / 44100)
    output = read(rewrite(write(tmp_path / "a.wav", tone, 44100), "b.mp3", 1000 * kilobits))
    assert output.std() == pytest.approx(tone.std(), rel=0.005)
