"""Two folders or lists to items for scoring. Files pair by name, whatever their extension."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from taer_brain.audio.reading import SOUND_EXTENSIONS, find_audio
from taer_brain.audio.stretch import WHOLE, Stretch
from taer_brain.errors import InputError
from taer_brain.evaluation.recordings import SUBMISSION, load_recording, shortened
from taer_brain.evaluation.scoring import Item
from taer_brain.framing import RATE

MOST_LENGTH_DIFFERENCE = RATE // 20


class Sound(NamedTuple):
    path: Path
    stretch: Stretch = WHOLE


class Listed(NamedTuple):
    """One side of the pairs."""

    path: Path  # of the folder or the list
    sounds: Mapping[str, Sound]


class Match(NamedTuple):
    id: str
    estimate: Path | None
    reference: Path | None
    needs_reference: bool
    stretches: tuple[Stretch, Stretch] = (WHOLE, WHOLE)

    def load(self, text: str | None = None) -> Item:
        """A pair that cannot be scored says why in `fault`."""
        try:
            if self.estimate is None or (self.reference is None and self.needs_reference):
                raise InputError(f"there is no {'reference' if self.estimate else 'estimate'} of this name")
            estimate = load_recording(self.estimate, None, self.stretches[0])
            reference = load_recording(self.reference, None, self.stretches[1]) if self.reference else None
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


def match(
    estimates: Path | Listed, references: Path | Listed | None, extensions: frozenset[str] = SOUND_EXTENSIONS
) -> list[Match]:
    """By id, which in a folder is the path within it. If that pairs nothing, by the other `_NAMINGS` in turn."""
    own = _listed(estimates, extensions)
    if references is None:
        return [_pair(name, sound, None, False) for name, sound in own.sounds.items()]
    others = _listed(references, extensions)
    if all(isinstance(side, Path) and side.is_file() for side in (estimates, references)):
        return [Match(min(own.sounds), own.path, others.path, True)]
    for naming in _NAMINGS:
        left, right = ({naming(*item): item[1] for item in side.sounds.items()} for side in (own, others))
        complete = (len(left), len(right)) == (len(own.sounds), len(others.sounds)) and "" not in left | right
        if complete and left.keys() & right.keys():
            return [_pair(name, left.get(name), right.get(name), True) for name in sorted(left | right)]
    raise InputError(
        f"no file of {own.path} has the name of one in {others.path} "
        f"(such as {min(own.sounds)} and {min(others.sounds)}); give each estimate its reference's name"
    )


_NAMINGS: tuple[Callable[[str, Sound], str], ...] = (
    lambda name, _: name,
    lambda name, _: name.rpartition("/")[2],
    lambda name, _: re.sub(r"[\\/]", "_", name),  # as in a recipe's submission and examples
    lambda _, sound: _composed(sound.path.stem),  # a list's ids need not be its files' names
    lambda name, _: "".join(re.findall(r"fileid_\d+\Z", name)),  # the DNS Challenge's
)


def _pair(name: str, estimate: Sound | None, reference: Sound | None, needs_reference: bool) -> Match:
    (own, stretch), (other, other_stretch) = (sound or (None, WHOLE) for sound in (estimate, reference))
    return Match(name, own, other, needs_reference, (stretch, other_stretch))


def beside(matches: Sequence[Match], system: Path | Listed, anchors: Path | Listed) -> list[Match]:
    """The same pairs with the files of `system` as estimates. `anchors` holds the references, or else the estimates."""
    partners = {(pair.reference, pair.stretches[1]): pair for pair in match(system, anchors)}
    partners.pop((None, WHOLE), None)
    found = []
    for pair in matches:
        anchor = (pair.reference, pair.stretches[1]) if pair.needs_reference else (pair.estimate, pair.stretches[0])
        partner = partners.get(anchor) or Match(pair.id, None, None, False)
        found.append(pair._replace(estimate=partner.estimate, stretches=(partner.stretches[0], pair.stretches[1])))
    return found


def name_in(folder: Path, file: Path) -> str:
    return _composed(Path(os.path.relpath(file, folder)).with_suffix("").as_posix())


def _listed(path: Path | Listed, extensions: frozenset[str]) -> Listed:
    if isinstance(path, Listed):
        return Listed(path.path, {_composed(name): sound for name, sound in path.sounds.items()})
    if path.is_file():
        return Listed(path, {_composed(path.stem): Sound(path)})
    named: dict[str, Sound] = {}
    for file in find_audio(path, extensions) or find_audio(path, frozenset({SUBMISSION})):
        if (first := named.setdefault(name_in(path, file), Sound(file)).path) != file:
            raise InputError(f"{first} and {file} have the same name; keep one")
    if not named:
        raise InputError(f"there is no audio at {path}; check the path")
    return Listed(path, named)
