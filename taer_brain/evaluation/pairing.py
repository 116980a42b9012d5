"""Two folders to items for scoring. Files pair by name, whatever their extension."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from taer_brain.audio.reading import SOUND_EXTENSIONS, find_audio
from taer_brain.errors import InputError
from taer_brain.evaluation.recordings import load_recording, shortened
from taer_brain.evaluation.scoring import Item
from taer_brain.framing import RATE

MOST_LENGTH_DIFFERENCE = RATE // 20


class Match(NamedTuple):
    id: str
    estimate: Path | None
    reference: Path | None
    needs_reference: bool

    def load(self, text: str | None = None) -> Item:
        """A pair that cannot be scored says why in `fault`."""
        try:
            if self.estimate is None or (self.reference is None and self.needs_reference):
                raise InputError(f"there is no {'reference' if self.estimate else 'estimate'} of this name")
            estimate = load_recording(self.estimate)
            reference = load_recording(self.reference) if self.reference else None
            if reference is not None:
                if (gap := abs(len(estimate) - len(reference))) > MOST_LENGTH_DIFFERENCE:
                    raise InputError(f"the lengths differ by {gap / RATE:.2f} s, so the two are not aligned")
                estimate, reference = shortened(estimate, len(reference)), shortened(reference, len(estimate))
        except InputError as error:
            return Item.unusable(self.id, str(error))
        return Item(self.id, estimate, reference, text)


def match_texts(matches: Sequence[Match], texts: Mapping[str, str]) -> list[str | None]:
    """Each pair's transcript. A name without its folders counts only where no other file has it."""
    spellings = [_spellings(pair) for pair in matches]
    uses = Counter(name for names in spellings for name in set(names))
    found = []
    for pair, names in zip(matches, spellings, strict=True):
        own = [texts[name] for name in names if name in texts and (name == pair.id or uses[name] == 1)]
        found.append(own[0] if own else None)
    return found


def _spellings(pair: Match) -> list[str]:
    """What a table may call a pair, the most telling first."""
    folders = pair.id.split("/")
    endings = ["/".join(folders[first:]) for first in range(len(folders))]
    names = endings + [_composed(file.stem) for file in (pair.estimate, pair.reference) if file]
    return names + [" ".join(name.split()) for name in names]  # a table's cells lose their tabs and line breaks


def _composed(name: str) -> str:
    return unicodedata.normalize("NFC", name)


def match(estimates: Path, references: Path | None, extensions: frozenset[str] = SOUND_EXTENSIONS) -> list[Match]:
    """By path within the folders. If that pairs nothing: by bare name, then by the DNS Challenge's file id."""
    own = _by_name(estimates, extensions)
    if references is None:
        return [Match(name, file, None, False) for name, file in own.items()]
    others = _by_name(references, extensions)
    if estimates.is_file() and references.is_file():
        return [Match(min(own), estimates, references, True)]
    for pattern in ("(?s).*", r"[^/]*\Z", r"fileid_\d+\Z"):
        left, right = (
            {m[0]: f for name, f in files.items() if (m := re.search(pattern, name))} for files in (own, others)
        )
        if left.keys() & right.keys() and (len(left), len(right)) == (len(own), len(others)):
            return [Match(name, left.get(name), right.get(name), True) for name in sorted(left | right)]
    raise InputError(
        f"no file of {estimates} has the name of one in {references} (such as {min(own)} and {min(others)}); "
        "give each estimate its reference's name"
    )


def beside(matches: Sequence[Match], folder: Path, anchors: Path) -> list[Match]:
    """The same pairs with the files of `folder` as estimates. `anchors` holds the references, or else the estimates."""
    partners = {pair.reference: pair.estimate for pair in match(folder, anchors)} | {None: None}
    return [pair._replace(estimate=partners.get(pair.reference or pair.estimate)) for pair in matches]


def _by_name(path: Path, extensions: frozenset[str]) -> dict[str, Path]:
    if path.is_file():
        return {_composed(path.stem): path}
    named: dict[str, Path] = {}
    for file in find_audio(path, extensions):
        name = _composed(file.relative_to(path).with_suffix("").as_posix())
        if named.setdefault(name, file) != file:
            raise InputError(f"{named[name]} and {file} have the same name; keep one")
    if not named:
        raise InputError(f"there is no audio at {path}; check the path")
    return named
