import lzma

import pytest

from tests.support import ROOT


@pytest.fixture(scope="session")
def released_graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "graph.onnx"
    path.write_bytes(lzma.decompress((ROOT / "tests/storage/format1/graph.onnx.xz").read_bytes()))
    return path
