"""Word errors between two texts. Every WER is counted here, so both sides are always normalised alike."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import jiwer

Normaliser = Callable[[str], str]


class WordErrors(NamedTuple):
    reference: str  # both texts as they were compared
    hypothesis: str
    word_errors: int  # substitutions, deletions and insertions
    words: int  # in the reference


def normalise(text: str) -> str:
    """Lower case without punctuation. Apostrophes inside words stay, and numbers are not spelt out."""
    kept = (c if c == "'" or unicodedata.category(c)[0] in "LNM" else " " for c in _as_typed(text).casefold())
    return " ".join(word.strip("'") for word in "".join(kept).split() if word.strip("'"))


def count_errors(reference: str, hypothesis: str, english: Normaliser | None = None) -> WordErrors:
    """`english` is a recogniser's own normaliser, which takes the place of `normalise`.

    It is not used on a reference in another script, whose words it would split at their vowel signs.
    """
    rule = english if english and _is_latin(reference) else normalise
    said, heard = (" ".join(rule(_as_typed(text)).split()) for text in (reference, hypothesis))
    counts = jiwer.process_words(said, heard)
    return WordErrors(said, heard, counts.substitutions + counts.deletions + counts.insertions, len(said.split()))


def _as_typed(text: str) -> str:
    """Without what word processors add: curly apostrophes, ligatures and invisible characters."""
    straight = re.sub("[\u2018\u2019\u02bc`]", "'", unicodedata.normalize("NFKC", text))
    return "".join(c for c in straight if unicodedata.category(c) != "Cf")


def _is_latin(text: str) -> bool:
    letters = [c for c in text if c.isalpha()]
    return 2 * sum(c.isascii() for c in letters) >= len(letters)
