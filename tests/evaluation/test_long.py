"""Long recordings, limits and clean failures."""

import json
import signal
import subprocess
import time
import tracemalloc

import numpy as np
import pesq
import pystoi
import pytest

from taer_brain.evaluation import composite, metrics, recordings
from taer_brain.evaluation.figures import Picture, magnitudes
from taer_brain.evaluation.metrics import measure
from taer_brain.evaluation.recordings import Stored, load_recording
from tests.support import TAER, hiss, write


@pytest.fixture
def short_pieces(monkeypatch):
    for module in (recordings, metrics):
        monkeypatch.setattr(module, "PIECE_SAMPLES", 16000)
    monkeypatch.setattr(recordings, "WINDOW_SAMPLES", 16000)
    monkeypatch.setattr(composite, "STRETCH", 100 * composite.STEP)


def test_scores_in_pieces_are_those_of_the_whole(tmp_path, request, clean, noisy):
    reference, estimate = np.concatenate([clean, 0 * clean, clean / 9, clean]), np.tile(noisy, 4)
    names = ["si_snr", "csig", "cbak", "dnsmos"]
    expected = measure(names, estimate, reference)
    expected |= {
        "stoi": pystoi.stoi(reference, estimate, 16000),
        "estoi": pystoi.stoi(reference, estimate, 16000, True),
    }
    expected["wb_pesq"] = pesq.pesq(16000, reference, estimate, "wb")
    request.getfixturevalue("short_pieces")
    stored = [load_recording(write(tmp_path / "x.wav", x, subtype="FLOAT")) for x in (estimate, reference)]
    assert isinstance(stored[0], Stored)
    assert measure(list(expected), *stored) == pytest.approx(expected, abs=1e-5)


def test_a_picture_in_pieces_is_that_of_the_whole(short_pieces):
    x = hiss(160 * 4000)
    np.testing.assert_allclose(Picture.of(x).peaks, magnitudes(x)[:, :4000].reshape(161, -1, 2).max(2))


def test_a_long_recording_is_never_held_whole(tmp_path, short_pieces):
    x = hiss(16000 * 301)
    path = write(tmp_path / "x.wav", x)
    measure(["stoi"], x[:32000], x[:32000])
    tracemalloc.start()
    audio = load_recording(path)
    values = measure(["si_snr", "wb_pesq"], audio, audio)
    Picture.of(audio)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert values == {
        "si_snr": pytest.approx(150),
        "wb_pesq": "PESQ takes at most 300 s; split the recording into utterances",
    }
    assert peak < x.nbytes / 3


@pytest.mark.parametrize(("rate", "message"), [(1, "marked 1 Hz"), (8000, "the limit is 0.001")])
def test_a_file_beyond_the_limits_is_refused(taer, tmp_path, monkeypatch, rate, message):
    monkeypatch.setattr(recordings, "MOST_HOURS", 0.001)
    path = write(tmp_path / "a.wav", hiss(100_000), rate)
    for command in (["plot", "terms", path, "-o", tmp_path / "a.png"], ["evaluate", "--estimate", path]):
        status, printed = taer(*command)
        assert status == 1
        assert message in printed


def test_orders_in_windows_are_nearly_those_of_the_whole(taer, tmp_path, request, clean, noisy):
    def errors():
        pair = ["--noisy", write(tmp_path / "n.wav", noisy), "--clean", write(tmp_path / "c.wav", clean)]
        assert taer("plot", "orders", *pair, "-o", tmp_path / "p.png", "--json", tmp_path / "p.json")[0] == 0
        return [sum(error) for error in json.loads((tmp_path / "p.json").read_text())["error"].values()]

    whole = errors()
    request.getfixturevalue("short_pieces")
    assert errors() == pytest.approx(whole, rel=0.05)


def reporting(tmp_path, files, **options):
    for number in range(files):
        write(tmp_path / f"in/{number}.wav", hiss(48000))
    folders = ["--estimate", tmp_path / "in", "--reference", tmp_path / "in"]
    command = [*TAER, "evaluate", *folders, "--metrics", "si_snr", "--jobs", "1", "--report", tmp_path / "r.html"]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def test_a_full_disk_leaves_no_partial_report(tmp_path):
    resource = pytest.importorskip("resource")
    process = reporting(tmp_path, 1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (60000, 60000)))
    assert process.communicate(timeout=120)[1].endswith("r_files: File too large; free some space\n")
    assert [path.name for path in tmp_path.iterdir()] == ["in"]


def test_a_kill_leaves_no_partial_report(tmp_path):
    process = reporting(tmp_path, 50)
    while len(list(tmp_path.iterdir())) == 1 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGTERM)
    assert process.communicate(timeout=120)[1] == "interrupted; repeat the command to continue\n"
    assert [path.name for path in tmp_path.iterdir()] == ["in"]
