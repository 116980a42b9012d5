import re
import sys
from importlib import import_module

import pytest


@pytest.mark.parametrize(("extra", "module"), [("pipecat", "pipecat.frames.frames"), ("livekit", "livekit.rtc")])
def test_an_adapter_names_its_extra(monkeypatch, extra, module):
    adapter = f"taer_brain.integrations.{extra}"
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, adapter, raising=False)
    with pytest.raises(ImportError, match=re.escape(f'pip install ".[{extra}]"')):
        import_module(adapter)
