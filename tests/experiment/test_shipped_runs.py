"""Each set of shipped weights has the file that trained it."""

import pytest
import torch

from taer_brain import tagged_yaml
from taer_brain.storage.sources import RUN_FILE, SHIPPED, shipped_names
from tests.support import hiss, logged, write


@pytest.mark.parametrize("name", shipped_names())
def test_it_trains_for_two_steps_on_demo_audio(taer, sources, tmp_path, monkeypatch, name):
    file = SHIPPED / name / RUN_FILE
    values = tagged_yaml.parse(file.read_bytes())
    assert "dev-clean" in values["heard"]
    monkeypatch.chdir(tmp_path)
    for kind, pattern in (("speech", "speech/*/*.wav"), ("noise", "noise/*.wav")):
        folders = [f"{values[f'{kind}_folder']}/{part}" for part in values[f"{kind}_weights"]]
        for folder, source in zip([*folders, values[f"valid_{kind}_folder"]], sources.glob(pattern), strict=False):
            (tmp_path / folder).mkdir(parents=True)
            (tmp_path / folder / source.name).symlink_to(source)
    for key in filter(values.get, ("response_folder", "valid_response_folder")):
        write(tmp_path / values[key] / "room.wav", hiss(2000) * 0.995 ** torch.arange(2000).numpy())

    small = "--batch_size 1 --segment_seconds 0.3 --valid_metrics si_snr --min_speech_range_db 0".split()
    small += "--valid_scenes 1 --valid_scene_seconds 1".split() if "valid_scenes" in values else ["--valid_mixtures", 1]
    on_a_cpu = "--device cpu --precision fp32 --cuda_graph False".split()
    status, printed = taer("train", "--hparams", file, "--max_steps", 2, *small, *on_a_cpu)
    assert status == 0, printed
    assert logged(tmp_path / name, "steps") == [2]
    assert logged(tmp_path / name, "skipped batches") == [0]
