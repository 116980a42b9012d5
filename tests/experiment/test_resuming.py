"""Runs that die by SIGKILL or SIGTERM, alone and under torchrun."""

import json
import os
import shutil
import socket
import subprocess
import sys

import pytest
import torch

from taer_brain import run_recipe
from tests.support import TINY_FLAGS, logged, shell, write

FLAGS = [*TINY_FLAGS, *"--train_mixtures 8 --batch_size 2 --segment_seconds 0.3 --number_of_epochs 3".split()]
FLAGS += "--ckpt_interval_steps 1 --metrics si_snr --jobs 1 --cut_share 0.5".split()
# DIE names the moment: "step" is in the second epoch, "save" is within a checkpoint, and "cluster" is a SIGTERM.
SCRIPT = """
import os, signal, torch
from taer_brain import TaErBrain, run_recipe

def dying(function, moment, call):
    calls = []
    def wrapped(*args, **kwargs):
        calls.append(None)
        if os.environ.get("DIE") == moment and len(calls) == call:
            if moment != "cluster":
                os.kill(os.getpid(), signal.SIGKILL)
            os.system(f"trap '' TERM; kill -TERM -{os.getpgrp()}")  # from another process, to this job's own group
        return function(*args, **kwargs)
    return wrapped

TaErBrain.fit_batch = dying(TaErBrain.fit_batch, "step", 6)
TaErBrain.fit_batch = dying(TaErBrain.fit_batch, "cluster", 2)
torch.save = dying(torch.save, "save", 9)
if __name__ == "__main__":
    run_recipe("dns")
"""


def arguments(folder):
    return ["hparams/taerband.yaml", "--output_folder", str(folder), *FLAGS]


def die(command, moment):
    done = subprocess.run(command, env=os.environ | {"DIE": moment}, capture_output=True, timeout=300, check=False)
    assert done.returncode == -9 or b"SIGKILL" in done.stderr, done.stderr.decode()[-2000:]


def assert_same_weights(first, second):
    for pattern in ("save/CKPT*/model.ckpt", "model/enhance_model.ckpt"):
        a, b = max(first.glob(pattern)), max(second.glob(pattern))
        torch.testing.assert_close(torch.load(a), torch.load(b), rtol=0, atol=0)


@pytest.fixture
def script(tmp_path):
    return write(tmp_path / "train.py", SCRIPT)


def test_a_killed_run_ends_like_an_unbroken_one(script, tmp_path):
    for moment in ("save", "step"):
        die([sys.executable, script, *arguments(tmp_path / "killed")], moment)
        assert not (tmp_path / "killed/results.json").exists()
    for name in ("killed", "whole"):
        run_recipe("dns", arguments(tmp_path / name))
    assert_same_weights(tmp_path / "killed", tmp_path / "whole")


def test_two_processes_save_resume_and_count_each_file_once(script, tmp_path):
    def torchrun(folder):
        with socket.create_server(("127.0.0.1", 0)) as free:
            address = ["--master-addr", "127.0.0.1", "--master-port", str(free.getsockname()[1])]
        launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", *address]
        return [*launcher, script, *arguments(folder), "--device", "cpu", "--valid_mixtures", "3"]

    die(torchrun(tmp_path / "killed"), "step")
    shutil.copytree(tmp_path / "killed", tmp_path / "alone")
    run_recipe("dns", [*arguments(tmp_path / "alone"), "--valid_mixtures", "3"])
    # One step of two processes into the third epoch leaves two steps for one process.
    assert logged(tmp_path / "alone", "steps") == [2, 4, 7]
    for name in ("killed", "whole"):
        shell(*torchrun(tmp_path / name))
    assert_same_weights(tmp_path / "killed", tmp_path / "whole")
    sharded = json.loads((tmp_path / "whole/results.json").read_text())
    run_recipe("dns", [*arguments(tmp_path / "whole"), "--test_only"])
    alone = json.loads((tmp_path / "whole/results.json").read_text())
    assert sharded["count"] == alone["count"] == {"si_snr": 4}
    assert sharded["mean"] == pytest.approx(alone["mean"])


def test_sigterm_to_every_process_of_a_job_leaves_a_checkpoint(script, tmp_path):
    command = [
        sys.executable,
        script,
        *arguments(tmp_path / "run"),
        "--num_workers",
        "1",
        "--ckpt_interval_steps",
        "100",
    ]
    environment = os.environ | {"DIE": "cluster"}
    done = subprocess.run(command, env=environment, capture_output=True, timeout=300, start_new_session=True)
    assert done.returncode == 143, done.stderr.decode()[-2000:]
    brain = max(tmp_path.glob("run/save/CKPT*/brain.ckpt"))
    assert "optimizer_step: 2" in brain.read_text()
