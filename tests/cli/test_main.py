import json
import subprocess
import sys

import pytest

from taer_brain import InputError
from taer_brain.files import protect_inputs
from tests.support import hiss, write


def run(script, *arguments, cwd):
    ending = "\nfrom taer_brain.cli.main import main\nmain()"
    command = [sys.executable, "-c", script + ending, *arguments]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)


@pytest.mark.parametrize("command", ["evaluate --estimate a.wav", "transcribe a.wav", "plot terms a.wav -o a.png"])
def test_a_missing_package_names_the_full_install(tmp_path, command):
    write(tmp_path / "a.wav", hiss(800))
    script = "import sys; sys.modules.update(dict.fromkeys('torch scipy transformers matplotlib'.split()))"
    done = run(script, *command.split(), cwd=tmp_path)
    assert done.returncode == 1
    assert "pip uninstall taer-brain-runtime" in done.stderr
    assert "Traceback" not in done.stderr


def test_ctrl_c_during_an_import_leaves_no_traceback(tmp_path):
    write(tmp_path / "a.wav", hiss(16000 * 100))
    script = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.addaudithook(lambda event, given: event == "import" and given[0] == "numpy.linalg" and signal.raise_signal(2))
"""
    done = run(script, "enhance", "a.wav", "-o", "b.wav", cwd=tmp_path)
    assert (done.returncode, done.stderr) == (130, "interrupted; repeat the command to continue\n")
    assert [path.name for path in tmp_path.iterdir()] == ["a.wav"]


@pytest.mark.parametrize(
    ("output", "source"), [("x/../in/a", "in/a"), ("link/a", "in/a"), ("in/a", "in"), ("in", "in/a")]
)
def test_no_output_replaces_an_input(tmp_path, output, source):
    write(tmp_path / "in/a", "text")
    (tmp_path / "link").symlink_to(tmp_path / "in")
    protect_inputs([tmp_path / "in/new", None], [tmp_path / source, "owner/name", None])
    with pytest.raises(InputError, match="never overwritten"):
        protect_inputs([tmp_path / output], [tmp_path / source])


def test_compare_takes_quoted_scores(taer, tmp_path):
    def results(name, *scores):
        files = {str(number): {"stoi": score} for number, score in enumerate(scores)}
        return write(tmp_path / name, json.dumps({"mean": {"stoi": 0}, "files": files}))

    first = results("a.json", 0.5, 0.7, 0.1)
    assert "| 2     | +0.150" in taer("compare", first, results("b.json", "0.6", " 0.9", None))[1]
    assert "stoi of 1 is 'n/a'" in taer("compare", first, results("c.json", 0.6, "n/a"))[1]
