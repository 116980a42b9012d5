"""Which public split a test set's speech comes from. Weights that trained on it score too well there."""

import re
from collections.abc import Iterable

DEV_CLEAN = "dev-clean"
_DEV_CLEAN_SPEAKERS = """
    84 174 251 422 652 777 1272 1462 1673 1919 1988 1993 2035 2078 2086 2277 2412 2428 2803 2902 3000
    3081 3170 3536 3576 3752 3853 5338 5536 5694 5895 6241 6295 6313 6319 6345 7850 7976 8297 8842
""".split()


def splits_of(ids: Iterable[str]) -> set[str]:
    """By LibriSpeech's names, which corpora that are made from it keep within their own."""
    speakers = {match[1] for name in ids if (match := re.search(r"(\d+)-\d+-\d{4}(?!\d)", name))}
    return {DEV_CLEAN} if speakers.intersection(_DEV_CLEAN_SPEAKERS) else set()
