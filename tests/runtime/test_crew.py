"""Several threads on the windows of one signal."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile as sf

from taer_brain import ModelError
from taer_brain.engines.crew import Crew, Task
from taer_brain.engines.stages import Windows
from tests.support import LIVE, hiss, write


def in_windows(function, x, crew):
    windows = Windows(function, 0.1, 0.02)
    windows.crew = crew
    parts = [windows.push(block, False) for block in np.array_split(x, 50)]
    assert len(x) - sum(map(len, parts)) <= (crew.lead + 1.5) * windows.size
    return np.concatenate([*parts, windows.push(x[:0], True)])


def centred(x):
    return x[:, 0] - x.mean()


def test_all_threads_work_at_once_and_give_the_same_samples():
    x, meeting, met = hiss(40_000, 1), threading.Barrier(3, timeout=60), set()

    def together(window):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            meeting.wait()
        return centred(window)

    with ThreadPoolExecutor(3) as pool:
        found = pool.submit(in_windows, together, x, Crew(pool, 3)).result()
    assert len(met) == 3
    np.testing.assert_array_equal(found, in_windows(centred, x, Crew()))


def test_threads_that_all_have_a_signal_of_their_own_do_not_wait_for_each_other():
    signals = hiss(5, 20_000, 1)
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(lambda x: in_windows(centred, x, Crew(pool, 2)), signals, timeout=60))
    np.testing.assert_array_equal(found, [in_windows(centred, x, Crew()) for x in signals])


def test_an_error_in_another_thread_reaches_the_caller():
    def refuse(window):
        raise ModelError("no")

    with ThreadPoolExecutor(2) as pool, pytest.raises(ModelError, match="no"):
        in_windows(refuse, hiss(20_000, 1), Crew(pool, 2))


@pytest.mark.parametrize("flags", [["--order", 0], ["--channels", "beamform", "--model", LIVE, "--order", 0]])
def test_jobs_share_one_long_file_and_change_no_sample(taer, tmp_path, monkeypatch, noisy, flags):
    x = np.resize(noisy, 19 * 16000)[:, None] + hiss(19 * 16000, 2) / 10
    x[13 * 16000 :, 0] = 0  # an array then follows another microphone, which depends on the window before
    source, threads, attempt = write(tmp_path / "in.wav", x, subtype="FLOAT"), set(), Task.attempt
    flags = [*flags, "--max-attenuation", 20]
    assert taer("enhance", source, "-o", tmp_path / "one.wav", *flags)[0] == 0
    monkeypatch.setattr(Task, "attempt", lambda task: (threads.add(threading.get_ident()), attempt(task)))
    assert taer("enhance", source, "-o", tmp_path / "two.wav", *flags, "--jobs", 2)[0] == 0
    assert len(threads) == 2
    np.testing.assert_array_equal(sf.read(tmp_path / "two.wav")[0], sf.read(tmp_path / "one.wav")[0])
