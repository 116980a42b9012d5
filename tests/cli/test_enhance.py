import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile as sf

from taer_brain.runtime import Stream, enhance
from tests.support import LIVE, TAER, hiss, lock_folders, shell, write


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def test_a_folder_keeps_its_tree_survives_a_bad_file_and_continues(taer, tmp_path):
    good = ["=take {1} 会议.mp3", "a/b/one.flac", "none.wav", "silence.wav"]
    for name, audio in zip(good, [hiss(4000), hiss(4000, 2), np.zeros(0), np.zeros(4000)], strict=True):
        write(tmp_path / "in" / name, audio)
    write(tmp_path / "in/bad.wav", "<html>")
    status, printed = taer("enhance", tmp_path / "in", "-o", tmp_path / "out", "--jobs", 2)
    assert status == 1
    assert "bad.wav is not audio" in printed
    assert "4 enhanced" in printed
    assert names(tmp_path / "out") == good
    assert not sf.read(tmp_path / "out/silence.wav")[0].any()

    write(tmp_path / "in/bad.wav", hiss(100))
    status, printed = taer("enhance", tmp_path / "in", "-o", tmp_path / "out")
    assert status == 0
    assert "1 enhanced" in printed
    assert "4 already there" in printed


def test_an_output_is_replaced_only_if_it_was_named_or_with_overwrite(taer, tmp_path):
    source, old = write(tmp_path / "a.wav", hiss(500)), write(tmp_path / "o/a.wav", "mine")
    for arguments in ([source], [source.parent, "--model", LIVE]):
        status, printed = taer("enhance", *arguments, "-o", old.parent)
        assert (status, old.read_text()) == (0, "mine")
        assert "0 enhanced" in printed
        assert "not redone. They may come from another model" in printed
    for output in ([old], [old.parent, "--overwrite"]):
        write(old, "mine")
        assert taer("enhance", source, "-o", *output)[0] == 0
        assert sf.info(old).frames == 500


def test_an_unreadable_subfolder_is_named_and_fails_the_run(taer, tmp_path, monkeypatch):
    for name in ("a.wav", "locked/b.wav"):
        write(tmp_path / "in" / name, hiss(500))
    lock_folders(monkeypatch, "locked")
    status, printed = taer("enhance", tmp_path / "in", "-o", tmp_path / "out")
    assert status == 1
    assert "1 failed" in printed
    assert str(tmp_path / "in/locked") in printed
    assert names(tmp_path / "out") == ["a.wav"]

    (tmp_path / "in/a.wav").unlink()
    status, printed = taer("enhance", tmp_path / "in", "-o", tmp_path / "out")
    assert status == 1
    assert str(tmp_path / "in/locked") in printed


def test_a_private_folder_gives_a_private_folder(taer, tmp_path, usual_umask):
    write(tmp_path / "in/a.wav", hiss(500)).parent.chmod(0o700)
    assert taer("enhance", tmp_path / "in", "-o", tmp_path / "out")[0] == 0
    assert (tmp_path / "out").stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize("existing", [False, True])
def test_a_private_subfolder_stays_private_at_every_depth(taer, tmp_path, usual_umask, existing):
    names = ("a.wav", "open/a.wav", "open/own/a.wav", "open/own/deep/a.wav", "team/a.wav", "shut/a.wav")
    for name in names:
        write(tmp_path / "in" / name, hiss(500))
    for name, mode in (("open/own", 0o700), ("team", 0o750), ("shut", 0o744)):
        (tmp_path / "in" / name).chmod(mode)
    if existing:
        (tmp_path / "out/open/own/deep").mkdir(parents=True)
    assert taer("enhance", tmp_path / "in", "-o", tmp_path / "out", "--jobs", 2)[0] == 0
    outputs = [tmp_path / "out" / name for name in names]
    assert [path.stat().st_mode & 0o777 for path in outputs] == [0o644, 0o644, 0o600, 0o600, 0o640, 0o600]
    own = 0o755 if existing else 0o700
    assert [path.parent.stat().st_mode & 0o777 for path in outputs] == [0o755, 0o755, own, own, 0o750, 0o700]


def test_options_reach_the_model(taer, tmp_path, noisy):
    source = write(tmp_path / "in.wav", np.stack([noisy, noisy], 1), subtype="FLOAT")
    flags = ["--order", 1, "--max-attenuation", 10, "--channels", "mix"]
    assert taer("enhance", source, "-o", tmp_path / "new/out.wav", *flags) == (0, "")
    expected = enhance(noisy, order=1, max_attenuation=10)
    np.testing.assert_allclose(sf.read(tmp_path / "new/out.wav")[0], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a -o a", "never overwritten"),
        ("a/x.wav -o a/x.wav", "never overwritten"),
        ("a/x.wav -o new/../a/x.wav", "never overwritten"),
        ("a -o new/../a --overwrite", "never overwritten"),
        ("a/x.wav -o out.mp3 --bit-rate fast", "kbit/s"),
        ("a/x.wav b/x.wav -o out", "would both become"),
        ("a/x.wav -o out.txt", "no audio extension"),
        ("missing.wav -o out.wav", "check the path"),
        ("a/x.wav -o out.wav --model nothing", "taerband"),
        ("a/x.wav -o out.wav --ordre 1", "unrecognized"),
    ],
)
def test_mistakes_change_nothing(taer, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    before = [write(tmp_path / name, hiss(500)).read_bytes() for name in ("a/x.wav", "b/x.wav")]
    status, printed = taer("enhance", *arguments.split())
    assert status
    assert message in printed
    assert [(tmp_path / name).read_bytes() for name in names(tmp_path)] == before


@pytest.mark.parametrize("suffix", [".wav", ".ogg", ".m4a"])
def test_a_full_disk_leaves_no_partial_file(tmp_path, suffix):
    resource = pytest.importorskip("resource")
    source = write(tmp_path / "in.wav", hiss(160000))
    done = subprocess.run(
        [*TAER, "enhance", source, "-o", tmp_path / f"out{suffix}", "--max-attenuation", "1"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
    )
    assert done.returncode == 1
    assert "free some space" in done.stderr
    assert "Traceback" not in done.stderr
    assert names(tmp_path) == ["in.wav"]


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_partial_file(tmp_path, name):
    number = getattr(signal, name)
    source = write(tmp_path / "in.wav", hiss(16000 * 200, 2))
    process = subprocess.Popen(
        [*TAER, "enhance", source, "-o", tmp_path / "out.wav"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # a background job inherits "ignore"
    )
    while len(names(tmp_path)) == 1 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert names(tmp_path) == ["in.wav"]


@pytest.mark.parametrize(("rate", "channels"), [(16000, 1), (44100, 2)])
def test_a_pipe_is_aligned_and_as_long(noisy, rate, channels):
    pcm = (noisy[: 9999 * channels] * 32768).astype("<i2").reshape(-1, channels)
    output = shell(*TAER, "stream", "--rate", rate, "--channels", channels, input=pcm.tobytes())
    expected = enhance(pcm, rate, LIVE) * 32768
    np.testing.assert_allclose(np.frombuffer(output, "<i2").reshape(pcm.shape), expected, atol=1)


def test_a_pipe_from_an_array_gives_one_channel(noisy):
    pcm = ((noisy[:4000, None] + hiss(4000, 3)) * 16384).astype("<i2")
    output = shell(*TAER, "stream", "--channels", 3, "--beamform", input=pcm.tobytes())
    stream = Stream(channels="beamform")
    np.testing.assert_allclose(np.frombuffer(output, "<i2"), np.r_[stream.process(pcm), stream.flush()] * 32768, atol=1)


@pytest.mark.parametrize("flags", [["--beamform"], ["--channels", "beamform"]])
def test_a_pipe_from_an_array_needs_its_number_of_channels(taer, flags):
    status, printed = taer("stream", *flags)
    assert status
    assert "their number" in printed


def test_help_and_the_shipped_model_need_only_the_small_packages(tmp_path):
    script = """
import contextlib, sys
for name in "torch torchaudio speechbrain transformers scipy onnx av soxr yaml huggingface_hub".split():
    sys.modules[name] = None  # importing it fails
import taer_brain.runtime
from taer_brain.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
main(["enhance", sys.argv[1], "-o", sys.argv[2], "--channels", "beamform"])
"""
    printed = shell(sys.executable, "-c", script, write(tmp_path / "in.wav", hiss(9000, 2), 48000), tmp_path / "o.wav")
    assert b"transcribe" in printed
    assert sf.info(tmp_path / "o.wav").frames == 9000
