"""What a file holds besides its sound, in a form that passes from one format to another."""

import base64
import struct
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from taer_brain.audio.decoding import Track
from taer_brain.audio.remux.gain_tags import GAIN_TAG

# These describe the old encoding or the old container.
_TECHNICAL_TAGS = (
    *("encoder", "encoded_by", "major_brand", "minor_version", "compatible_brands", "handler_name", "vendor_id"),
    *("duration", "itunsmpb", "bps", "number_of_", "_statistics_", "waveformatextensible", "wmfsdk", "isvbr"),
)
_FRONT_COVER = 3


class Chapter(NamedTuple):
    start: float
    title: str


@dataclass
class Details:
    tags: dict[str, str] = field(default_factory=dict)
    chapters: list[Chapter] = field(default_factory=list)
    covers: list[tuple[str, bytes]] = field(default_factory=list)  # media type and picture
    tracks: list[str] = field(default_factory=list)  # the kinds of the other tracks
    layout: str | None = None

    @classmethod
    def of(cls, track: Track) -> "Details":
        with track.open() as container:
            sound = container.streams[track.index]
            # Ogg has no tags but its tracks'.
            tags = container.metadata | sound.metadata if track.container == "ogg" else container.metadata
            details = cls(descriptive(tags), layout=track.layout)
            for chapter in container.chapters():
                start = float(chapter["start"] * chapter["time_base"])
                details.chapters.append(Chapter(start, _text(chapter["metadata"].get("title", ""))))
            covers = [stream for stream in container.streams if is_cover(stream)]
            others = [stream for stream in container.streams if stream is not sound and stream not in covers]
            details.tracks = [stream.type for stream in others if not is_generated(stream)]
            # FFmpeg hands out the covers before all else.
            for stream, packet in zip(covers, container.demux(), strict=False):
                details.covers.append((f"image/{stream.codec_context.name.replace('mjpeg', 'jpeg')}", bytes(packet)))
        return details

    def chapter_comments(self) -> dict[str, str]:
        """Ogg and FLAC hold chapters as comments."""
        comments = {}
        for number, chapter in enumerate(self.chapters):
            minutes, milliseconds = divmod(round(1000 * chapter.start), 60_000)
            comments[f"CHAPTER{number:03}"] = f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds / 1000:06.3f}"
            comments[f"CHAPTER{number:03}NAME"] = chapter.title
        return comments

    def cover_comment(self) -> dict[str, str]:
        """Ogg holds a picture as a comment."""
        if not self.covers:
            return {}
        return {"METADATA_BLOCK_PICTURE": base64.b64encode(picture_block(*self.covers[0])).decode()}

    def missing_from(self, other: "Details") -> list[str]:
        """The names of what this has and `other` lacks."""
        # Formats have their own names for one tag.
        kept_names = {name.lower() for name in other.tags}
        kept_values = set(other.tags.values())
        tags = [
            name for name, value in self.tags.items() if name.lower() not in kept_names and value not in kept_values
        ]
        missing = [f"the tag(s) {', '.join(tags)}"] if tags else []
        if len(other.covers) < len(self.covers):
            missing.append("the cover art")
        if len(other.chapters) < len(self.chapters):
            missing.append("the chapters")
        for kind in sorted(set(self.tracks)):
            if (count := self.tracks.count(kind) - other.tracks.count(kind)) > 0:
                missing.append(f"{count} {kind} track(s)")
        if self.layout not in (None, "mono", "stereo", other.layout):
            missing.append(f"the channel layout {self.layout}")
        return missing


def picture_block(kind: str, picture: bytes) -> bytes:
    """As FLAC holds it. The description, size and colours may be left empty."""
    return struct.pack(f">II{len(kind)}s20xI", _FRONT_COVER, len(kind), kind.encode(), len(picture)) + picture


def descriptive(tags: dict[str, str]) -> dict[str, str]:
    stale = [name for name in tags if name.lower().startswith(_TECHNICAL_TAGS) or GAIN_TAG.search(name)]
    return {_text(name): _text(value) for name, value in tags.items() if value and name not in stale}


def _text(tag: str) -> str:
    """Less the bytes that are not UTF-8."""
    return tag.encode(errors="ignore").decode()


def is_cover(stream: Any) -> bool:
    return bool(stream.codec_context and stream.disposition & type(stream.disposition).attached_pic)


def is_generated(stream: Any) -> bool:
    """Whether this is the track in which MP4 keeps chapters or a time code, and which FFmpeg makes anew."""
    if stream.type != "data":
        return False
    return "timecode" in stream.metadata or (stream.name == "bin_data" and bool(stream.container.chapters()))
