"""`taer enhance --report`, and the line that names what was removed."""

import csv
import json
import re
import sys
from urllib.parse import unquote

import numpy as np
import pytest
import soundfile as sf

from taer_brain.runtime import enhance_file
from taer_brain.runtime.changes import Observer
from tests.support import hiss, level_db, shell, write

INTRO = 3 * 16000


@pytest.fixture
def folder(tmp_path, clean, monkeypatch):
    """Speech at -26 dB in hiss at -46 dB, once after a roar that is as loud as the speech."""
    speech = np.r_[clean / clean.std() * 0.05, np.zeros(32000)]
    write(tmp_path / "in/=a <b>.wav", speech + hiss(len(speech)) / 10)
    write(tmp_path / "in/intro.wav", np.r_[1.2 * hiss(INTRO), speech + hiss(len(speech)) / 10])
    monkeypatch.chdir(tmp_path)
    return tmp_path


def rows(path):
    return json.loads(path.read_text())["files"]


def test_a_row_says_what_changed(taer, folder, clean):
    write(folder / "in/bad.wav", "no sound")
    assert taer("enhance", "in", "-o", "out", "--max-attenuation", 15, "--report", "r.json", "--jobs", 2)[0] == 1
    plain, intro = rows(folder / "r.json")
    assert (plain["input"], plain["output"], plain["model"]) == ("in/=a <b>.wav", "out/=a <b>.wav", "taerband-offline")
    assert (plain["settings"]["max_attenuation"], plain["settings"]["loudness"]) == (15, None)
    assert plain["speech_share"] == pytest.approx(len(clean) / (len(clean) + 32000), abs=0.15)
    for row in (plain, intro):
        levels = [row[f"{kind}_db"] for kind in ("noise_before", "noise_after", "speech_before", "speech_after")]
        left = level_db(sf.read(row["output"])[0][-24000:])
        assert left < -56 and levels == pytest.approx([-46, left, -25, -25], abs=1)
    assert (plain["removed"], intro["removed"]) == ([], [pytest.approx([0, 3], abs=0.1)])
    assert [row["input"] for row in json.loads((folder / "r.json").read_text())["failed"]] == ["in/bad.wav"]
    assert enhance_file("in/intro.wav", "out/intro.wav", max_attenuation=np.float32(15)) == intro


def test_without_the_flag_one_line_names_the_stretch_as_keep_takes_it(taer, folder):
    status, printed = taer("enhance", "in/intro.wav", "-o", "out.wav")
    (line,) = printed.splitlines()
    assert status == 0 and "in/intro.wav (0:00-0:03)" in line
    assert taer("enhance", "in/intro.wav", "-o", "out.wav", "--keep", "0:00-0:03") == (0, "")
    assert taer("enhance", "in/intro.wav", "-o", "out.wav", "--max-attenuation", 0) == (0, "")


@pytest.mark.parametrize("flags", [(), ("--loudness", -16)])
def test_files_that_are_already_there_get_their_rows_too(taer, folder, flags):
    for name in ("first.json", "again.json"):
        assert taer("enhance", "in", "-o", "out", "--report", name, *flags)[0] == 0
    for first, again in zip(rows(folder / "first.json"), rows(folder / "again.json"), strict=True):
        assert (again["model"], again["removed"]) == (None, first["removed"])
        assert (first["speech_after_db"] - first["speech_before_db"] > 6) == bool(flags)
        for name in ("speech_share", "noise_before_db", "speech_before_db", "speech_after_db"):
            assert again[name] == pytest.approx(first[name], rel=0.03)


def test_a_table_keeps_names_as_text(taer, folder, monkeypatch):
    monkeypatch.chdir("in")
    assert taer("enhance", ".", "-o", "../out", "--report", "../r.csv")[0] == 0
    found = [(row["input"], row["removed"]) for row in csv.DictReader((folder / "r.csv").read_text().splitlines())]
    assert found == [("'=a <b>.wav", ""), ("intro.wav", "0:00-0:03")]


def test_a_page_plays_the_worst_first_in_the_light_install(taer, folder):
    block = "sys.modules.update(dict.fromkeys(('torch', 'scipy', 'matplotlib', 'yaml')))"
    code = f"import sys; {block}; from taer_brain.cli.main import main; main()"
    shell(sys.executable, "-c", code, "enhance", "in", "-o", "out", "--report", "in/my page.html")
    page = (folder / "in/my page.html").read_text()
    assert "<b>" not in page and page.index("intro.wav") < page.index("=a &lt;b&gt;.wav")
    before, after, removed = (sf.read(folder / "in" / unquote(src))[0] for src in re.findall('src="(.+?)"', page)[:3])
    np.testing.assert_allclose(before, sf.read("in/intro.wav")[0], atol=1e-4)
    np.testing.assert_allclose(after, sf.read("out/intro.wav")[0], atol=1e-4)
    np.testing.assert_allclose(removed, before - after, atol=1e-4)
    assert "0 enhanced" in taer("enhance", "in", "-o", "out")[1]  # the page's sounds are no inputs


@pytest.mark.parametrize(("name", "message"), [("r.txt", "ends in .json or .csv"), ("mine.html", "mine_files exists")])
def test_a_bad_report_is_refused_before_any_work(taer, folder, name, message):
    write(folder / "mine_files/notes.txt", "mine")
    status, printed = taer("enhance", "in", "-o", "out", "--report", name)
    assert status == 1 and message in printed and not (folder / "out").exists()


@pytest.mark.parametrize(("name", "message"), [("list.csv", "is an input"), ("out/list.csv", "another name")])
def test_a_report_never_replaces_a_data_set_s_list(taer, folder, name, message):
    write(folder / "list.csv", "ID,wav\na,in/intro.wav\n")
    status, printed = taer("enhance", "list.csv", "-o", "out", "--report", name)
    assert status == 1 and message in printed and not (folder / "out").exists()


def observed(given, voice, size=7000):
    observer = Observer(16000, listening=True)
    for start in range(0, len(given), size):
        x, y = (own[start : start + size, None].astype(np.float32) for own in (given, voice))
        observer.add(x, y, y)
        observer.written.add(y)
    return observer


@pytest.mark.parametrize(("seconds", "gain_db", "named"), [(2.3, 0, True), (1.8, 10, False), (5, -8, False)])
def test_only_what_is_long_and_as_loud_as_the_speech_is_named(seconds, gain_db, named):
    voice, other = np.zeros((2, 50 * 16000))
    voice[:160000] = hiss(160000)
    other[25 * 16000 :][: round(seconds * 16000)] = 10 ** (gain_db / 20) * hiss(round(seconds * 16000))
    observer = observed(voice + other + 0.3, voice)  # an offset is no sound
    assert observer.changes("a", None, ())["removed"] == [pytest.approx([25, 25 + seconds], abs=0.05)] * named
    observer = observed(voice + other, voice)
    excerpt = observer.excerpt()
    assert (excerpt.start_seconds, len(excerpt.before), level_db(excerpt.after)) == (20, 20 * 16000, -300)


@pytest.mark.parametrize("samples", [0, 10, 16000])
def test_silence_has_no_speech(samples):
    changes = observed(np.zeros(samples), np.zeros(samples)).changes("a", None, ())
    assert (changes["speech_share"], changes["speech_after_db"], changes["removed"]) == (0, None, [])
