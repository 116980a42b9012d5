"""A run uses only a folder of its own, alone, and never runs what someone else's files name."""

import json
import shutil
import subprocess
import sys

import pytest

from taer_brain import load_experiment, run_recipe
from tests.support import full_disk, logged, write

BRIEF = "--hparams masknet --width 4 --batch_size 1 --segment_seconds 0.2 --valid_mixtures 1 --max_steps 1".split()
RECIPE = "masknet --width 4 --max_steps 1 --segment_seconds 0.2 --metrics si_snr --jobs 1 --output_folder".split()


@pytest.fixture
def train(taer, sources):
    folders = ["--speech", sources / "speech", "--noise", sources / "noise", "--cache_folder", sources / "cache"]
    return lambda *flags: taer("train", *folders, *BRIEF, *flags)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("flags", [[], ["--test_only", "--pretrained", "taerband", "--width", 40]])
@pytest.mark.parametrize("name", ["model/mine.txt", "examples/a.py", "hyperparams.yaml", "results.csv", "log.txt"])
def test_a_folder_with_other_files_is_left_as_it_is(train, tmp_path, monkeypatch, name, flags):
    write(tmp_path / name, "mine")
    monkeypatch.chdir(tmp_path)
    status, printed = train("-o", ".", *flags)
    assert status == 1
    assert "is not a run" in printed
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


def test_what_a_user_adds_to_a_run_stays(tmp_path):
    run_recipe("voicebank", [*RECIPE, str(tmp_path)])
    added = [write(tmp_path / name, "mine") for name in ("model/LICENSE", "examples/enhanced/a.txt", "save/notes")]
    run_recipe("voicebank", [*RECIPE, str(tmp_path), "--max_steps", "3", "--examples", "1"])
    assert [file.read_text() for file in added] == ["mine"] * 3
    assert len(list(tmp_path.glob("examples/enhanced/*.wav"))) == 1


def test_a_users_own_results_and_an_edited_card_stay(tmp_path):
    run_recipe("voicebank", [*RECIPE, str(tmp_path)])
    card = (tmp_path / "model/README.md").read_text().replace("Before publishing", "CC BY 4.0. Before publishing")
    write(tmp_path / "model/README.md", card)
    write(tmp_path / "results.csv", "id,my score\n")
    run_recipe("voicebank", [*RECIPE, str(tmp_path), "--max_steps", "4"])
    assert [(tmp_path / name).read_text() for name in ("model/README.md", "results.csv")] == [card, "id,my score\n"]
    assert "Test scores" in (tmp_path / "model/README.new.md").read_text()
    assert len(list(tmp_path.glob("tests/*/results.csv"))) == 1


@pytest.mark.parametrize("only", [["--test_only"], []])
def test_another_test_gets_its_own_folder(tmp_path, only):
    run_recipe("voicebank", [*RECIPE, str(tmp_path), "--metrics", "si_snr,stoi"])
    kept = [tmp_path / name for name in ("results.json", "results.csv", "model/README.md")]
    before = [file.read_bytes() for file in kept]
    for _ in range(2):
        run_recipe("voicebank", [str(tmp_path / "hyperparams.yaml"), *only, "--metrics", "si_snr"])
    assert [file.read_bytes() for file in kept] == before
    (other,) = tmp_path.glob("tests/metrics-si_snr-*/results.json")
    assert list(json.loads(other.read_text())["mean"]) == ["si_snr"]


@pytest.mark.usefixtures("usual_umask")
def test_weights_from_private_audio_are_private(train, sources, tmp_path):
    private = shutil.copytree(sources / "speech", tmp_path / "speech")
    private.chmod(0o700)
    (tmp_path / "existing").mkdir()
    for name in ("new", "existing"):
        assert train("-o", tmp_path / name, "--speech", private)[0] == 0
    assert {(tmp_path / name).stat().st_mode & 0o777 for name in ("new", "existing/model", "existing/save")} == {0o700}


def test_a_second_run_is_told_that_the_folder_is_in_use(train, tmp_path):
    with load_experiment("voicebank", [*RECIPE, str(tmp_path)]):
        status, printed = train("-o", tmp_path)
    assert status == 1
    assert "in use" in printed


def test_a_killed_owner_leaves_the_folder_free(train, tmp_path):
    assert train("-o", tmp_path)[0] == 0
    hold = "import filelock, sys; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(flush=True); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", hold, tmp_path / ".taer-lock"], **pipes) as owner:
        owner.stdout.readline()
        assert "in use" in train("-o", tmp_path)[1]
        owner.kill()
    assert train("-o", tmp_path)[0] == 0


@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("node", ["!apply:os.mkdir [{}]", "'(!!python/object/apply:os.mkdir [{}])'"])
def test_someone_elses_run_cannot_run_code(train, tmp_path, node, version):
    theirs, ran = tmp_path / "theirs", tmp_path / "ran"
    assert train("-o", theirs)[0] == 0
    record = theirs / "save/settings.yaml"
    text = record.read_text().replace("MaskNet\n", f"MaskNet\n  extra: {node.format(ran)}\n")
    record.write_text(f"format_version: {version}\n" + text.partition("\n")[2])
    checkpoint = max(theirs.glob("save/CKPT*"))
    shutil.rmtree(theirs / "model")
    for flags in (["-o", theirs, "--init"], ["-o", tmp_path / "new", "--init"], ["--test_only", "--pretrained"]):
        status, printed = train("-o", theirs, *flags, checkpoint)
        assert status == 1
        assert "--trust" in printed or (version == 4 and "other settings" in printed)  # it is only compared
    assert train("-o", theirs)[0] == 1
    assert not ran.exists()


@pytest.mark.parametrize(
    "lines",
    [
        "augmenter: !apply:os.mkdir [{}]",
        "augmenter: !applyref:os.mkdir [{}]",
        "augmenter: !apply:os.mkdir [{}]\ntrust: true",
        "augmenter: !ref <a><b>\na: ''\nb: \"'(!!python/object/apply:os.mkdir [{}])'\"",
    ],
)
def test_nor_can_its_own_file_or_its_model(train, tmp_path, lines):
    theirs, ran = tmp_path / "theirs", tmp_path / "ran"
    assert train("-o", theirs)[0] == 0
    own, model = theirs / "hyperparams.yaml", theirs / "model/hyperparams.yaml"
    model.write_text(model.read_text().replace("MaskNet\n", f"MaskNet {{}}\nx: !apply:os.mkdir [{ran}]\ny:\n"))
    assert train("-o", theirs)[0] == 0
    own.write_text(own.read_text().replace("\naugmenter: null", "\n" + lines.format(ran)))
    status, printed = train("--hparams", own)
    assert status == 1
    assert "--trust" in printed
    assert not ran.exists()


@pytest.mark.parametrize("name", ["train_log.txt", "save"])
def test_nor_can_it_write_outside_its_folder(train, tmp_path, name):
    own = tmp_path / "theirs/hyperparams.yaml"
    assert train("-o", own.parent)[0] == 0
    own.write_text(own.read_text().replace(f"<output_folder>/{name}", "<output_folder>/../mine"))
    status, printed = train("--hparams", own, "--max_steps", 2)
    assert status == 1
    assert "is not within" in printed
    assert not (tmp_path / "mine").exists()


@pytest.mark.parametrize("room", [300, 3000, 12000])
def test_a_full_disk_is_one_message_and_the_run_goes_on_later(train, tmp_path, room):
    assert train("-o", tmp_path)[0] == 0
    with full_disk(room):
        status, printed = train("-o", tmp_path, "--max_steps", 2)
    assert status == 1
    assert "free some space" in printed
    assert "Traceback" not in printed
    assert train("-o", tmp_path, "--max_steps", 2)[0] == 0
    assert logged(tmp_path, "steps") == [1, 2]
