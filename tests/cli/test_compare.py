"""From runs to a table and to curves."""

import csv
import json
import shutil

import numpy as np
import pytest
from scipy import stats

from taer_brain.cli.main import main
from taer_brain.evaluation.runs import read_curves
from taer_brain.models.cost import macs_per_second
from taer_brain.storage import folder as storage
from taer_brain.text.writing import as_latex, as_markdown
from tests.support import ROOT, TINY_FLAGS, hiss, logged, write

RUNS = {"q1 a": (1, 0), "q1 b": (1, 1), "q2": (2, 0)}  # the order and the seed


@pytest.fixture(scope="module")
def runs(tmp_path_factory, clean):
    home = tmp_path_factory.mktemp("sweep")
    for number in range(4):
        write(home / f"data/clean{number}.wav", target := clean[8000 * number + 4000 :][:8000])
        write(home / f"data/noisy{number}.wav", target + hiss(8000, seed=number))
    for split, numbers in {"train": "0", "test": "123"}.items():
        rows = "".join(f"{n},noisy{n}.wav,clean{n}.wav\n" for n in numbers)
        write(home / f"data/{split}.csv", f"ID,noisy_wav,clean_wav\n{rows}")
    lists = [
        f"--{flag}={home}/data/{name}.csv" for flag, name in {"train": "train", "valid": "test", "test": "test"}.items()
    ]
    for name, (order, seed) in RUNS.items():
        flags = f"--order {order} --seed {seed} --jobs {1 + seed} --max_steps 2 --batch_size 1 --metrics si_snr".split()
        main(["train", *lists, *TINY_FLAGS[2:], *flags, "--segment_seconds", "0.2", "-o", str(home / name)])
    return [home / name for name in RUNS]


def scores(run):
    return [own["si_snr"] for own in json.loads((run / "results.json").read_text())["files"].values()]


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_seeds_are_one_row_with_the_settings_that_differ(taer, tmp_path, runs):
    status, printed = taer("compare", *runs, "--csv", tmp_path / "t.csv", "--json", tmp_path / "t.json")
    assert status == 0
    assert printed.partition("\n")[0].replace("|", "").split() == "Run order Seeds Parameters MAC/s si_snr".split()
    first, second = table(tmp_path / "t.csv")
    assert [(row["run"], row["order"], row["seeds"]) for row in (first, second)] == [
        ("q1 a, q1 b", "1", "2"),
        ("q2", "2", "1"),
    ]
    seeds = np.array([scores(run) for run in runs[:2]])
    interval = stats.ttest_1samp(seeds.mean(0), 0).confidence_interval()
    found = [float(first[f"si_snr{key}"]) for key in ("", "_low", "_high", "_seed_std")]
    assert found == pytest.approx([seeds.mean(), *interval, seeds.mean(1).std(ddof=1)], abs=1e-5)
    model = storage.load(runs[2] / "model").model
    assert int(second["parameters"]) == sum(parameter.numel() for parameter in model.parameters())
    assert int(second["macs_per_second"]) == macs_per_second(model)
    (comparison,) = json.loads((tmp_path / "t.json").read_text())["comparisons"]
    expected = stats.ttest_rel(scores(runs[2]), seeds.mean(0)).pvalue
    assert comparison["tests"]["si_snr"]["p_two_sided"] == pytest.approx(expected)


def test_result_files_stay_apart_and_every_pair_is_tested(taer, tmp_path, runs):
    files = [str(run / "results.json") for run in runs]
    assert taer("compare", *files, "--json", tmp_path / "t.json")[0] == 0
    found = json.loads((tmp_path / "t.json").read_text())
    pairs = [(files.index(own["first"]), files.index(own["second"])) for own in found["comparisons"]]
    assert pairs == [(0, 1), (1, 2), (0, 2)]
    assert found["rows"][1]["settings"] == {"order": "1", "seed": "1"}


def test_a_heard_split_is_marked_and_a_name_stays_text(taer, tmp_path, runs):
    odd, plain = (shutil.copytree(runs[2], tmp_path / name) for name in ("=50%|a_b & $c", "plain"))
    results = json.loads((odd / "results.json").read_text())
    write(odd / "results.json", json.dumps(results | {"heard": ["dev-clean"]}))
    printed = taer("compare", odd, plain, "--csv", tmp_path / "t.csv", "--latex", tmp_path / "t.tex")[1]
    assert "| =50%\\|a_b \\& \\$c † |" in printed
    assert "trained on: dev-clean" in printed
    assert "plain †" not in printed
    rows = [(row["run"], row["heard"]) for row in table(tmp_path / "t.csv")]
    assert rows == [("'=50%|a_b & $c", "dev-clean"), ("plain", "")]
    assert "\n" + r"=50\%\textbar{}a\_b \& \$c$^\dagger$ & " in (tmp_path / "t.tex").read_text()
    assert "never overwritten" in taer("compare", odd, plain, "--csv", odd / "results.csv")[1]


def test_marks_lose_their_meaning():
    assert as_latex(r"[a]--\input{b}~") == r"{[}a{]}{-}-\textbackslash{}input\{b\}\textasciitilde{}"
    assert as_markdown("_a_b_ <i>\n") == r'"\_a_b\_ \<i\>\\n"'


def test_a_run_of_an_earlier_release_has_its_row_and_no_code_is_run(taer, tmp_path):
    run = shutil.copytree(ROOT / "tests/storage/format2", tmp_path / "old")
    assert "8.119 (7.412 to 8.827)" in taer("compare", run)[1]
    for file in ("hyperparams.yaml", "model/hyperparams.yaml"):
        write(run / file, f"{(run / file).read_text()}\nmade: !apply:os.mkdir [{tmp_path / 'made'}]\n")
    status, printed = taer("compare", run)
    assert (status, "--trust" in printed, (tmp_path / "made").exists()) == (0, True, False)
    assert "has no results.json" in taer("compare", tmp_path)[1]


def test_curves_are_those_of_the_log(taer, tmp_path, runs):
    curves = read_curves(runs[0] / "train_log.txt")
    assert list(curves["valid", "loss"]) == [0, 1, 2]
    assert list(curves["train", "loss"].values()) == logged(runs[0], "train loss")
    assert taer("plot", "curves", *runs, "-o", tmp_path / "c.svg")[0] == 0
    assert all(f"{word} " in (tmp_path / "c.svg").read_text() for word in (*RUNS, "loss", "si_snr"))


def test_a_log_of_either_spelling_and_with_a_resumption(taer, tmp_path):
    lines = [
        "epoch: 0, steps: 0, minutes: 0.0 - valid loss: 0.9, valid si_snr: -3.5",
        "epoch: 1, steps: 10, minutes: 5.0000e-01 - train loss: 5.0000e-01 - valid loss: 4.0000e-01",
        "epoch: 2, steps: 20 - train loss: 0.1 - valid loss: 0.1",
        "epoch: 2, steps: 15 - train loss: 0.3 - valid loss: 0.2",
        "steps: 10 - test loss: 0.7",
    ]
    log = write(tmp_path / "_$a^$/train_log.txt", "\n".join(lines))
    assert read_curves(log) == {
        ("valid", "loss"): {0: 0.9, 10: 0.4, 15: 0.2},
        ("valid", "si_snr"): {0: -3.5},
        ("train", "loss"): {10: 0.5, 15: 0.3},
    }
    assert taer("plot", "curves", log.parent, "-o", tmp_path / "c.png")[0] == 0
    assert "cannot be read" in taer("plot", "curves", tmp_path, "-o", tmp_path / "c.png")[1]
