import numpy as np
import pytest
import soundfile as sf
from scipy import signal

from taer_brain.corpora.splits import hold_out_speakers
from taer_brain.data.clips import index
from taer_brain.data.examples import Mixtures
from taer_brain.data.pool import Pool
from taer_brain.simulation import augment
from taer_brain.simulation.draws import generator
from taer_brain.simulation.mixing import Mixer
from taer_brain.simulation.rooms import RoomSpec
from tests.support import hiss, level_db, write

PLAIN = dict.fromkeys(("clean_share", "noise_only_share", "reverb_share", "band_limit_share", "clipping_share"), 0)


@pytest.fixture
def mix(sources, tmp_path):
    speech, noise = (Pool(index(sorted(sources.glob(f"{k}/**/*.wav")), tmp_path), k) for k in ("speech", "noise"))

    def examples(count, **settings):
        mixtures = Mixtures(Mixer(speech, noise, **settings), count)
        return [mixtures.get(number, generator(0, "train", 0, number), 16000) for number in range(count)]

    return examples


def test_mixtures_are_finite_repeatable_and_span_the_snr_range(mix):
    first, second = mix(150), mix(150)
    assert all(
        np.array_equal(a.noisy, b.noisy) and np.isfinite(a.noisy).all() for a, b in zip(first, second, strict=True)
    )
    snrs = [level_db(e.target) - level_db(e.noisy[:, 0] - e.target) for e in mix(100, **PLAIN)]
    assert min(snrs) < 0
    assert max(snrs) > 20


def test_each_treatment_does_what_it_says(mix):
    clean = PLAIN | {"clean_share": 1}
    assert all(np.array_equal(e.noisy[:, 0], e.target) for e in mix(5, **clean))
    assert all(e.noisy.any() and not e.target.any() for e in mix(5, **PLAIN | {"noise_only_share": 1}))
    assert all(np.abs(e.noisy).max() < np.abs(e.target).max() for e in mix(5, **clean | {"clipping_share": 1}))
    for example in mix(5, **PLAIN | {"band_limit_share": 1}):
        spectrum = np.abs(np.fft.rfft(example.noisy[:, 0] * np.hanning(16000)))
        assert level_db(spectrum[7950:]) < level_db(spectrum) - 40
    response = augment.room_response(generator(0, "room", 0, 0))
    np.testing.assert_array_equal(augment.early_part(response)[:800], response[:800])
    assert level_db(augment.early_part(response)[2400:]) < level_db(response[2400:3200]) - 40


def test_room_tone_is_faint_and_stays_in_the_target(mix):
    clean = PLAIN | {"clean_share": 1}
    for plain, toned in zip(mix(8, **clean), mix(8, **clean, room_tone_share=1), strict=True):
        np.testing.assert_array_equal(toned.noisy[:, 0], toned.target)
        assert -48.1 < level_db(toned.target - plain.target) - level_db(0.03) < -31.9


def test_rounding_noise_is_that_of_a_quiet_file_and_stays_out_of_the_target(mix):
    for plain, rounded in zip(mix(8, **PLAIN), mix(8, **PLAIN, rounding_share=1), strict=True):
        np.testing.assert_array_equal(rounded.target, plain.target)
        # 16-bit rounding noise lies at -101 dBFS.
        assert -52 < level_db(rounded.noisy - plain.noisy) - level_db(plain.noisy) < -32
    assert not augment.round_to_16_bits(np.zeros(16, np.float32), -60).any()


def test_a_pool_reads_any_rate_and_counts_silent_files(tmp_path, caplog):
    tone = np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100) / 2
    files = [write(tmp_path / "tone.wav", tone, 44100), write(tmp_path / "zeros.wav", np.zeros(16000))]
    pool = Pool(index(files, tmp_path), "noise")
    for number in range(10):
        assert np.abs(np.fft.rfft(pool.segment(generator(0, "", 0, number), 1600))).argmax() == 100
    assert "1 silent noise file(s) set aside" in caplog.text


def test_validation_takes_whole_speakers(tmp_path):
    files = [tmp_path / "unpacked" / speaker / f"{take}.wav" for speaker in "abcdef" for take in range(3)]
    train, valid = hold_out_speakers(files, tmp_path, 0.3)
    assert len(valid) == 6
    assert not {file.parent for file in train} & {file.parent for file in valid}


@pytest.mark.parametrize("array", ["circle", "line", "ambisonic"])
def test_the_direct_sound_is_where_the_room_says(array):
    room = RoomSpec(array, (0.1, 0.1), (0.5, 1.0)).draw(generator(0, array, 0, 0))
    talker = room.responses[0]
    assert abs(np.abs(talker[:, 0]).argmax() - room.arrival) <= 1
    if array == "ambisonic":  # SN3D: the three figures of eight together equal W
        direct = talker[room.arrival]
        assert np.linalg.norm(direct[1:4]) == pytest.approx(abs(direct[0]), rel=0.05)


@pytest.mark.parametrize("aligned", [False, True])
def test_a_simulated_target_leads_unless_it_is_aligned(taer, sources, tmp_path, aligned):
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path / "out"]
    flags = "--train 1 --dev 1 --test 1 --rt60 0.05 0.05 --snr 40 40".split() + ["--aligned"] * aligned
    assert taer("simulate", *folders, *flags)[0] == 0
    heard, dry = (sf.read(next(tmp_path.glob(f"out/*test/{name}.wav")))[0] for name in ("data/*_A", "labels/*"))
    lag = signal.correlate(np.diff(heard[:, 0]), np.diff(dry)).argmax() - (len(dry) - 2)
    assert abs(lag) <= 1 if aligned else 32 <= lag <= 141  # 0.7 to 3 m


def test_simulate_refuses_to_write_over_a_folder(taer, sources, tmp_path):
    write(tmp_path / "mine.wav", hiss(10))
    status, printed = taer("simulate", "--speech", sources / "speech", "--noise", sources / "noise", "-o", tmp_path)
    assert status == 1
    assert "not an empty folder" in printed
