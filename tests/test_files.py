"""The write rule itself. test_writers.py holds each writer to it."""

import errno
import json
import os
import stat
from pathlib import Path

import numpy as np
import pytest
import soundfile as sf
import torch

from taer_brain.errors import InputError
from taer_brain.files import LIST_FILE, atomic, atomic_folder, write_text
from tests.support import full_disk, write

pytestmark = pytest.mark.usefixtures("usual_umask")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


def contents(folder):
    files = [file for file in folder.rglob("*") if file.is_file() and file.name != LIST_FILE]
    return {file.relative_to(folder).as_posix(): file.read_text() for file in files}


def fill(folder, files, **options):
    with atomic_folder(folder, **options) as partial:
        for name, text in files.items():
            write(partial / name, text)


def test_a_file_is_replaced_only_when_told_and_never_if_it_is_a_source(tmp_path):
    path = write(tmp_path / "a.txt", "theirs")
    for spelling in (path, tmp_path / "new/../a.txt"):
        with pytest.raises(InputError, match="exists and is kept"):
            write_text(spelling, "ours")
    with pytest.raises(InputError, match="is an input"):
        write_text(path, "ours", overwrite=True, sources=[path])
    with pytest.raises(InputError, match="exists and is kept"), atomic(tmp_path / "late.txt") as partial:
        partial.write_text("ours")
        write(tmp_path / "late.txt", "theirs")
    assert contents(tmp_path) == {"a.txt": "theirs", "late.txt": "theirs"}


def test_only_a_plain_file_is_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "folder").mkdir()
    for name in ("pipe", "folder"):
        with pytest.raises(InputError, match="not a plain file"):
            write_text(tmp_path / name, "ours", overwrite=True)


@pytest.mark.parametrize("kept", [0o600, 0o640, 0o666, 0o755])
def test_a_replaced_file_keeps_its_mode_and_gets_a_new_date(tmp_path, kept):
    path = write(tmp_path / "a.txt", "old")
    path.chmod(kept)
    os.utime(path, (0, 0))
    write_text(path, "new", overwrite=True)
    assert (path.read_text(), mode(path)) == ("new", kept) and path.stat().st_mtime > 0


@pytest.mark.parametrize(("source", "expected"), [(0o600, 0o600), (0o400, 0o600), (0o640, 0o640), (0o777, 0o644)])
def test_a_new_output_is_no_more_readable_than_its_sources(tmp_path, source, expected):
    sources = [write(tmp_path / "open.txt", ""), write(tmp_path / "private.txt", ""), None, "some/hub-id"]
    sources[1].chmod(source)
    with atomic(tmp_path / "a.txt", sources=sources) as partial:
        partial.write_text("secret")
        assert mode(partial.parent) == 0o700
    fill(tmp_path / "folder", {"deep/a.txt": "secret"}, sources=sources)
    assert mode(tmp_path / "a.txt") == mode(tmp_path / "folder/deep/a.txt") == expected


def test_a_folder_that_is_not_ours_is_refused(tmp_path, monkeypatch):
    write(tmp_path / "theirs/notes.txt", "theirs")
    for listed in (False, True):
        with pytest.raises(InputError, match="not an empty folder"):
            fill(tmp_path / "theirs", {"a.txt": "ours"}, listed=listed)
    (tmp_path / "empty").mkdir(0o750)
    monkeypatch.chdir(tmp_path / "empty")
    fill(Path(), {"a.txt": "ours"})
    assert os.listdir() == ["a.txt"] and mode(tmp_path / "empty") == 0o750


def test_a_listed_folder_loses_only_what_we_wrote(tmp_path):
    folder = tmp_path / "out"
    fill(folder, {"a.txt": "1", "gone/b.txt": "1", "shared/c.txt": "1"}, listed=True)
    write(folder / "shared/mine.txt", "theirs")
    (folder / "a.txt").chmod(0o600)
    with pytest.raises(InputError, match="exists and is kept"):
        fill(folder, {"shared/mine.txt": "2"}, listed=True, overwrite=True)
    fill(folder, {"a.txt": "2", "d.txt": "2"}, listed=True)
    assert contents(folder) == {"a.txt": "2", "d.txt": "2", "shared/mine.txt": "theirs"}
    assert mode(folder / "a.txt") == 0o600 and not (folder / "gone").exists()


def test_a_list_cannot_reach_out_of_its_folder(tmp_path):
    outside = write(tmp_path / "elsewhere/a.txt", "theirs")
    write(tmp_path / "out" / LIST_FILE, json.dumps(["../elsewhere/a.txt", str(outside), "link/a.txt"]))
    (tmp_path / "out/link").symlink_to(outside.parent)
    fill(tmp_path / "out", {"b.txt": "ours"}, listed=True)
    assert outside.read_text() == "theirs"


def test_one_read_only_file_leaves_the_whole_folder_as_it_was(tmp_path):
    fill(tmp_path, {"a.txt": "1", "b.txt": "1"})
    (tmp_path / "b.txt").chmod(0o444)
    with pytest.raises(InputError, match=r"b\.txt is read-only"):
        fill(tmp_path, {"a.txt": "2", "b.txt": "2"}, overwrite=True)
    assert contents(tmp_path) == {"a.txt": "1", "b.txt": "1"}


@pytest.mark.parametrize(
    "save",
    [
        lambda path: path.write_bytes(bytes(100_000)),
        lambda path: sf.write(path, np.zeros(100_000), 16000),
        lambda path: torch.save(torch.zeros(100_000), path),
    ],
    ids=["python", "libsndfile", "torch"],
)
def test_a_full_disk_names_the_output_whichever_library_writes(tmp_path, save):
    path = write(tmp_path / "a.wav", "old")
    with pytest.raises(OSError) as caught, full_disk(10_000), atomic(path, overwrite=True) as partial:
        save(partial)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert os.listdir(tmp_path) == ["a.wav"] and path.read_text() == "old"


def test_another_failure_passes_as_it_is(tmp_path):
    with pytest.raises(ZeroDivisionError), atomic_folder(tmp_path / "out") as partial:
        write(partial / "a.txt", str(1 / 0))
    assert not os.listdir(tmp_path)
