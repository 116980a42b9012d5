"""The real Hub client against a small Hub of our own, on the loopback interface."""

import base64
import hashlib
import json
import os
import re
import shutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import soundfile as sf

from taer_brain import run_recipe
from tests.support import ROOT, hiss, save_model, shell, write

TOKEN = "hf_test"


class Hub(BaseHTTPRequestHandler):
    """One private repository, me/model. `server.commits` maps branches and commit ids to (id, files)."""

    def answer(self):
        body, commits = self.rfile.read(int(self.headers.get("Content-Length", 0))), self.server.commits
        path, address = self.path.partition("?")[0], f"http://127.0.0.1:{self.server.server_port}/me/model"
        if path == "/api/validate-yaml":
            return self.send(200, {})
        if self.headers.get("Authorization") != f"Bearer {TOKEN}":
            return self.send(401, {"error": "Repository not found"}, {"X-Error-Code": "RepoNotFound"})
        if match := re.fullmatch("/me/model/resolve/(.+?)/(.+)", path):
            if match[1] not in commits:
                return self.send(404, {}, {"X-Error-Code": "RevisionNotFound"})
            commit, files = commits[match[1]]
            content = files[match[2]]
            return self.send(200, content, {"X-Repo-Commit": commit, "ETag": hashlib.sha1(content).hexdigest()})
        if match := re.fullmatch("/api/models/me/model/tree/(.+)", path):
            files = commits[match[1]][1]
            return self.send(
                200, [{"type": "file", "path": name, "size": len(files[name]), "oid": "0"} for name in files]
            )
        if (match := re.fullmatch("/api/models/me/model/revision/(.+)", path)) and match[1] in commits:
            commit, files = commits[match[1]]
            return self.send(200, {"id": "me/model", "sha": commit, "siblings": [{"rfilename": f} for f in files]})
        if path == "/api/repos/create":
            self.server.created.append(json.loads(body))
        if "/preupload/" in path:
            plain = {"uploadMode": "regular", "shouldIgnore": False}
            return self.send(200, {"files": [{"path": file["path"], **plain} for file in json.loads(body)["files"]]})
        if "/commit/" in path:
            entries = [entry["value"] for entry in map(json.loads, body.splitlines()) if entry["key"] == "file"]
            commit = hashlib.sha1(body).hexdigest()
            files = {entry["path"]: base64.b64decode(entry["content"]) for entry in entries}
            commits[commit] = commits[path.rpartition("/")[2]] = commit, files
            return self.send(200, {"commitUrl": f"{address}/commit/{commit}", "commitOid": commit})
        return self.send(200, {"url": address, "id": "me/model", "private": True})

    do_GET = do_HEAD = do_POST = answer

    def send(self, status, content, headers=()):
        content = content if isinstance(content, bytes) else json.dumps(content).encode()
        self.send_response(status)
        for name, value in (dict(headers) | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD":
            self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture
def hub():
    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        server.commits, server.created = {}, []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


# The client reads its address when it is imported, so it runs in a process of its own.
SCRIPT = f"""
import pytest
from taer_brain import ModelError, TaErEnhancer
from taer_brain.cli.main import main

main("publish one me/model --private --token {TOKEN}".split())
main("publish two me/model --revision next --token {TOKEN}".split())
for revision, order in ((None, 1), ("next", 2)):
    enhancer = TaErEnhancer.from_hparams("me/model", revision=revision, token="{TOKEN}", savedir="reused")
    assert enhancer.mods.enhance_model.order == order
main("enhance in.wav -o hub.wav --model me/model --revision next --token {TOKEN}".split())
main("enhance in.wav -o local.wav --model two".split())
with pytest.raises(ModelError, match="token"):
    TaErEnhancer.from_hparams("me/model", savedir="empty")
with pytest.raises(ModelError, match="revision"):
    TaErEnhancer.from_hparams("me/model", revision="none", token="{TOKEN}")
with pytest.raises(SystemExit, match="token may write"):
    main("publish one me/model --token wrong".split())
"""


def run_with_hub(hub, folder, script):
    env = {name: value for name, value in os.environ.items() if not name.startswith("HF_")}
    env |= {"HF_ENDPOINT": f"http://127.0.0.1:{hub.server_port}", "HF_HOME": str(folder / "home")}
    env |= {"HF_HUB_DISABLE_XET": "1", "HF_HUB_DISABLE_TELEMETRY": "1", "no_proxy": "127.0.0.1"}
    shell(sys.executable, "-c", script, cwd=folder, env=env)


def test_publish_then_load_with_revision_and_token(hub, tmp_path):
    save_model(tmp_path / "one", order=1)
    save_model(tmp_path / "two", order=2)
    write(tmp_path / "one/notes.txt", "private")
    write(tmp_path / "one/script.py", "private")
    write(tmp_path / "in.wav", hiss(2000))
    run_with_hub(hub, tmp_path, SCRIPT)
    assert sorted(hub.commits["main"][1]) == ["README.md", "enhance_model.ckpt", "hyperparams.yaml"]
    assert (tmp_path / "hub.wav").read_bytes() == (tmp_path / "local.wav").read_bytes()
    asked, left_open = ({request.get("private"), request.get("visibility")} - {None} for request in hub.created)
    assert asked
    assert not left_open


VARIANT = """
from torch import nn
from .parts import SCALE

class Halving(nn.Module):
    def __init__(self):
        super().__init__()
        self.mix = nn.Linear(161, 161)

    def forward(self, term, features, state):
        return SCALE * self.mix(term), features
"""
# The code that training read is gone, as on another machine.
READER = f"""
import os, re, shutil, sys, pytest
os.environ["HF_TOKEN"] = "{TOKEN}"
from huggingface_hub import hf_hub_download
from taer_brain import ModelError, TaErEnhancer
from taer_brain.cli.main import main

main("publish run/model me/model --trust".split())
TaErEnhancer.from_hparams("run/model", trust=True).enhance_file("noisy.wav", "local.wav")
shutil.rmtree("run")
for name in [name for name in sys.modules if name.split(".")[0] == "lab"]:
    del sys.modules[name]
with pytest.raises(ModelError, match="trust"):
    TaErEnhancer.from_hparams("me/model")
exec(re.search("```python(.+?)```", open(hf_hub_download("me/model", "README.md")).read(), re.S)[1])
assert "snapshots" in __import__("inspect").getfile(type(enhancer.mods.enhance_model.surrogates[0]))
"""


def test_a_variant_with_its_own_modules_is_published_and_loads_by_its_card(hub, tmp_path):
    write(tmp_path / "own/lab/orders.py", VARIANT)
    write(tmp_path / "own/lab/parts.py", "SCALE = 0.5")
    write(tmp_path / "own/lab/unpublished.py", "")
    ours = (ROOT / "hparams/taerlite.yaml").read_text()
    mine = ours.replace(
        "    order: !ref <order>\n", "    order: !ref <order>\n    surrogate: !name:lab.orders.Halving\n"
    )
    flags = "--order 1 --max_steps 1 --batch_size 1 --segment_seconds 0.2 --metrics si_snr --jobs 1".split()
    run_recipe(
        "voicebank", [str(write(tmp_path / "own/mine.yaml", mine)), "--output_folder", str(tmp_path / "run"), *flags]
    )
    shutil.rmtree(tmp_path / "own")
    write(tmp_path / "noisy.wav", hiss(2000))
    run_with_hub(hub, tmp_path, READER)
    assert sorted(name for name in hub.commits["main"][1] if name.endswith(".py")) == ["lab/orders.py", "lab/parts.py"]
    np.testing.assert_allclose(sf.read(tmp_path / "clean.wav")[0], sf.read(tmp_path / "local.wav")[0], atol=1e-4)
