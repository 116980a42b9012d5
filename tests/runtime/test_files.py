import io
import tracemalloc

import av
import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from taer_brain import AudioWarning, InputError
from taer_brain.audio.reading import Reader, resample
from taer_brain.runtime import enhance, enhance_file
from tests.support import LIVE, hiss, si_snr, write


def read(path):
    with Reader(path) as reader:
        return reader.read(), reader.header.rate


@pytest.mark.parametrize(
    ("suffix", "subtype", "rate"),
    [
        (".wav", "PCM_U8", 8000),
        (".wav", "ULAW", 8000),
        (".wav", "PCM_24", 192000),
        (".wav", "FLOAT", 22050),
        (".flac", "PCM_24", 48000),
        (".aiff", "PCM_16", 44100),
        (".ogg", "VORBIS", 32000),
        (".ogg", "OPUS", 16000),
        (".mp3", "MPEG_LAYER_III", 44100),
    ],
)
def test_the_output_has_the_inputs_form(tmp_path, noisy, suffix, subtype, rate):
    x = resample(noisy[:16161], 16000, rate)
    source = write(tmp_path / f"in{suffix}", np.stack([x, -x], 1), rate, subtype)
    enhance_file(source, tmp_path / f"out{suffix}")
    before, after = sf.info(source), sf.info(tmp_path / f"out{suffix}")
    for fact in ("samplerate", "frames", "channels", "subtype"):
        assert getattr(after, fact) == getattr(before, fact)
    assert si_snr(read(after.name)[0][:, 0], enhance(read(source)[0], rate)[:, 0]) > 10


def test_m4a_keeps_length_and_alignment(tmp_path, clean, noisy):
    enhance_file(write(tmp_path / "in.wav", noisy), tmp_path / "in.m4a", max_attenuation=0)
    enhance_file(tmp_path / "in.m4a", tmp_path / "out.m4a")
    audio, rate = read(tmp_path / "out.m4a")
    assert (audio.shape, rate) == ((len(noisy), 1), 16000)
    assert signal.correlate(audio[:, 0], clean).argmax() == len(clean) - 1


def test_a_video_keeps_its_picture(tmp_path, clean, noisy):
    with av.open(tmp_path / "in.mp4", "w") as file:
        picture, sound = file.add_stream("mpeg4", 5, width=32, height=32), file.add_stream("aac", 16000, layout="mono")
        for shade in range(10):
            file.mux(picture.encode(av.VideoFrame.from_ndarray(np.full((32, 32, 3), 20 * shade, np.uint8))))
        frame = av.AudioFrame.from_ndarray(noisy[None, :32000], "flt", "mono")
        frame.rate, frame.pts = 16000, 0
        file.mux([*sound.encode(frame), *sound.encode(), *picture.encode()])
    enhance_file(tmp_path / "in.mp4", tmp_path / "out.mp4")

    def packets(name):
        with av.open(tmp_path / name) as file:
            return [bytes(packet) for packet in file.demux(video=0) if packet.size]

    assert packets("out.mp4") == packets("in.mp4")
    before, after = (si_snr(read(tmp_path / name)[0][:, 0], clean[:32000]) for name in ("in.mp4", "out.mp4"))
    assert after > before + 2


def test_a_file_object_is_read(tmp_path, noisy):
    enhance_file(io.BytesIO(write(tmp_path / "in.wav", noisy, subtype="FLOAT").read_bytes()), tmp_path / "out.wav")
    np.testing.assert_allclose(sf.read(tmp_path / "out.wav")[0], enhance(noisy), atol=1e-6)


def test_pcm_is_limited_and_does_not_wrap(tmp_path, clean):
    with pytest.warns(AudioWarning, match="limited to full scale"):
        enhance_file(write(tmp_path / "in.wav", 4 * clean, subtype="FLOAT"), tmp_path / "out.flac")
    output = sf.read(tmp_path / "out.flac")[0]
    assert np.abs(output).max() < 1 and (output * enhance(4 * clean)).min() > -1e-9


@pytest.mark.parametrize("suffix", [".wav", ".flac"])
def test_what_can_be_read_of_a_cut_file_is_enhanced(tmp_path, noisy, suffix):
    source = write(tmp_path / f"in{suffix}", noisy)
    source.write_bytes(source.read_bytes()[: source.stat().st_size // 2])
    with pytest.warns(AudioWarning, match="cut short"):
        enhance_file(source, tmp_path / "out.wav")
    assert 0.3 < sf.info(tmp_path / "out.wav").frames / len(noisy) < 0.6


@pytest.mark.parametrize(
    ("content", "cause"),
    [("", "empty"), ("<html>404</html>", "not audio"), ("version https://git-lfs.github.com/spec/v1\n", "LFS pointer")],
)
def test_a_file_that_is_not_audio_is_named(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"in.wav.*{cause}"):
        enhance_file(write(tmp_path / "in.wav", content), tmp_path / "out.wav")
    assert [path.name for path in tmp_path.iterdir()] == ["in.wav"]


def test_an_input_is_not_overwritten_under_another_name(tmp_path):
    (tmp_path / "link.wav").hardlink_to(write(tmp_path / "in.wav", hiss(100)))
    with pytest.raises(InputError, match="never overwritten"):
        enhance_file(tmp_path / "in.wav", tmp_path / "link.wav")


def test_a_long_file_is_never_held_whole(tmp_path):
    x = hiss(48000 * 60)
    source = write(tmp_path / "in.wav", x, 48000)
    enhance(x[:100], 48000, LIVE, order=0)
    tracemalloc.start()
    enhance_file(source, tmp_path / "out.wav", LIVE, order=0, max_attenuation=20)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < x.nbytes / 3
