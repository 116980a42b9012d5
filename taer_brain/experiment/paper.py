"""The results that the paper publishes, to print beside a recipe's own. They are for three orders."""

from collections.abc import Mapping
from typing import Any

Rows = dict[str, dict[str, float]]
_SPEECH = ("pesq", "estoi", "si_snr", "dnsmos")
_METRICS = {
    "l3das22": ("wer", "stoi", "task_metric"),
    "wsj0": _SPEECH,
    "dns": ("wb_pesq", "pesq", "stoi", "si_snr"),
    "voicebank": ("wb_pesq", "csig", "cbak", "covl"),
    "spatial_librispeech": _SPEECH,
}
# By corpus: the settings under which the rows hold, and the rows.
_PUBLISHED: dict[str, list[tuple[dict[str, Any], dict[str, tuple[float, ...]]]]] = {
    "l3das22": [({}, {"TaEr": (0.0766, 0.931, 0.927)})],
    "wsj0": [
        (
            {},
            {
                "unprocessed, Set-A": (1.85, 0.4330, 0.00, 1.61),
                "TaErLite, Set-A": (2.68, 0.7179, 9.82, 2.60),
                "TaEr, Set-A": (2.87, 0.7776, 11.35, 2.81),
                "unprocessed, Set-B": (2.06, 0.5714, 0.00, 2.04),
                "TaErLite, Set-B": (3.08, 0.8096, 12.45, 2.81),
                "TaEr, Set-B": (3.31, 0.8560, 14.37, 2.95),
            },
        )
    ],
    "dns": [
        (
            {"test_condition": "no_reverb"},
            {
                "unprocessed": (1.58, 2.45, 0.9152, 9.07),
                "TaErLite": (2.78, 3.33, 0.9596, 17.18),
                "TaEr": (3.26, 3.60, 0.9756, 19.40),
            },
        )
    ],
    "voicebank": [
        (
            {},
            {
                "unprocessed": (1.97, 3.35, 2.44, 2.63),
                "TaErLite": (2.78, 4.10, 3.40, 3.44),
                "TaEr": (3.07, 4.35, 3.58, 3.73),
            },
        )
    ],
    "spatial_librispeech": [
        ({"array": "circle"}, {"unprocessed": (1.63, 0.4113, -1.89, 1.11)}),
        (
            {"array": "circle", "causal": True},
            {"TaErLite": (2.33, 0.6116, 4.12, 2.13), "TaEr": (2.57, 0.6774, 5.50, 2.35)},
        ),
        (
            {"array": "circle", "causal": False},
            {"TaErLite": (2.50, 0.6580, 5.03, 2.42), "TaEr": (2.84, 0.7410, 6.68, 2.66)},
        ),
        ({"array": "line"}, {"unprocessed": (1.60, 0.4112, -1.85, 1.15)}),
        (
            {"array": "line", "causal": True},
            {"TaErLite": (2.24, 0.5978, 3.60, 2.08), "TaEr": (2.50, 0.6700, 5.19, 2.35)},
        ),
        (
            {"array": "line", "causal": False},
            {"TaErLite": (2.51, 0.6671, 4.97, 2.44), "TaEr": (2.89, 0.7591, 6.78, 2.69)},
        ),
    ],
}


def published(corpus: str, hparams: Mapping[str, Any]) -> Rows:
    return {
        name: dict(zip(_METRICS[corpus], figures, strict=True))
        for conditions, rows in _PUBLISHED.get(corpus, ())
        if all(hparams[key] == value for key, value in conditions.items())
        for name, figures in rows.items()
    }
