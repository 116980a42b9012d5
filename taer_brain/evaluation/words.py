"""Word errors between two texts."""

import re
import unicodedata

import jiwer


def normalise(text: str) -> str:
    """Lower case without punctuation. Apostrophes inside words stay, and numbers are not spelt out."""
    text = re.sub("[\u2018\u2019\u02bc`]", "'", unicodedata.normalize("NFKC", text)).casefold()
    kept = (
        c if c == "'" or unicodedata.category(c)[0] in "LNM" else " " * (unicodedata.category(c) != "Cf") for c in text
    )
    return " ".join(word.strip("'") for word in "".join(kept).split() if word.strip("'"))


def word_errors(reference: str, hypothesis: str) -> tuple[int, int]:
    """(substitutions, deletions and insertions together, words in the reference)."""
    counts = jiwer.process_words(reference, hypothesis)
    return counts.substitutions + counts.deletions + counts.insertions, len(reference.split())
