import os

# The tests run side by side.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pytest

from taer_brain.cli.main import main
from taer_brain.corpora import demo
from taer_brain.errors import ModelError
from taer_brain.evaluation import asr


@pytest.fixture(scope="session")
def utterance():
    """(audio, text)."""
    return next(demo.utterances("john"))[1:]


@pytest.fixture(scope="session")
def clean(utterance):
    return utterance[0]


@pytest.fixture(scope="session")
def noisy(clean):
    return clean + demo.noise("test", len(clean))


@pytest.fixture(scope="session")
def sources(tmp_path_factory):
    """A folder with speech/ and noise/."""
    folder = tmp_path_factory.mktemp("sources")
    demo.sources(folder)
    return folder


@pytest.fixture(scope="session")
def wav2vec2():
    """The challenge's recogniser. Only CI insists that it can be downloaded."""
    try:
        return asr.load_transcriber(asr.CHALLENGE_MODEL)
    except ModelError as error:
        if os.environ.get("CI"):
            raise
        pytest.skip(str(error))


@pytest.fixture
def usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.fixture
def taer(capsys):
    """Runs the command in this process. Returns its exit status and all that it printed."""

    def run(*arguments):
        status = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        printed = "".join(capsys.readouterr())
        return (1, printed + status) if isinstance(status, str) else (status, printed)

    return run
