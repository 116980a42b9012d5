import re
from glob import glob
from pathlib import Path

from setuptools import Extension, find_packages, setup

HERE = Path(__file__).parent
ALL = [
    "librosa>=0.10.2",  # speechmos imports it and requests, and declares neither
    "matplotlib>=3.9",
    "numba>=0.63",  # for librosa; a beta before it has no cap on numpy, so uv would pick that, and it fails to import
    "pesq>=0.0.4",  # builds from C source, and carries an ITU notice that restricts its use
    "requests>=2.32.2",
    "speechmos>=0.0.1.1",
    "tensorboard>=2.18",
    "torchmetrics>=1.9",
]
# A plain C library for ctypes, so it needs no Python headers. Without a compiler, ONNX Runtime does its work.
CORE = Extension(
    "taer_brain.engines.libtaer",
    sources=sorted(glob("native/src/*.c")),
    depends=glob("native/*/*.h"),
    include_dirs=["native/include"],
    libraries=["m"],
    # Python's own -fwrapv would halve the speed, and strict C11 would keep GCC from fusing a product with a sum.
    extra_compile_args="-std=gnu11 -O3 -g0 -fvisibility=hidden -fno-wrapv -fno-math-errno -fno-trapping-math".split(),
    py_limited_api=True,
    optional=True,
)

setup(
    name="taer-brain",
    version=re.findall(r'__version__ = "(.+)"', (HERE / "taer_brain/__init__.py").read_text(encoding="utf-8"))[0],
    description="Taylor-series speech enhancement for SpeechBrain: recipes, trained weights, streaming and ONNX",
    long_description=(HERE / "README.md").read_text(encoding="utf-8"),
    long_description_content_type="text/markdown",
    license="Apache-2.0",
    python_requires=">=3.11",
    packages=[*find_packages(include=["taer_brain*"]), "taer_brain.hparams"],
    package_dir={"taer_brain.hparams": "hparams"},
    package_data={
        "taer_brain": ["py.typed", "weights/*/*", "corpora/demo_speech/*", "evaluation/report.html"],
        "taer_brain.hparams": ["*.yaml", "overrides/*.yaml"],
    },
    include_package_data=False,
    ext_modules=[CORE],
    install_requires=[
        "av>=18.1,!=19.2.0",  # that release cannot finish an MP3 of constant bit rate
        "filelock>=3.15",
        "huggingface_hub>=0.34",
        "hyperpyyaml>=1.2.3",
        "jiwer>=4",
        "loky>=3.4",
        "numpy>=2",
        "onnx>=1.17",
        "onnxruntime>=1.19",
        "pydantic>=2.9",
        "pystoi>=0.4.1",  # 0.4.0 cuts its frames in another way
        "pyyaml>=6",
        "scipy>=1.13",
        "sentencepiece>=0.2",
        "soundfile>=0.13",
        "soxr>=0.5",
        "speechbrain>=1.1.1",
        "torch>=2.9",
        "torchaudio>=2.9",
        "tqdm>=4.66",
        "transformers>=4.54",
        "webencodings>=0.5.1",
    ],
    extras_require={
        "all": ALL,
        "livekit": ["livekit>=1.1.2"],  # as low as works, because each livekit-agents pins one version
        "microphone": ["sounddevice"],  # for examples/microphone.py
        "pipecat": ["pipecat-ai>=1.15"],
        "test": [*ALL, "cmake", "mypy", "pytest", "pytest-xdist", "ruff", "setuptools>=70.1", "types-PyYAML"],
        "tools": ["mido", "piper-tts", "praat-parselmouth"],
    },
    entry_points={"console_scripts": ["taer = taer_brain.cli.main:main"]},
)
