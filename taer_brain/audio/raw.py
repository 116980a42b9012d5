"""Tells a file in some format from bare samples, which would take it for noise."""

import io
import re
from itertools import islice

_HEADER = re.compile(
    rb"RIF[FX]|RF64|BW64|riff\.|FORM|caff|\.snd|fLaC|OggS|ID3[\2-\4]|.{4}(ftyp|moov|mdat)|\x1aE\xdf\xa3|0&\xb2u"
    rb"|FLV\1|wvpk|TTA1|MAC |#!AMR|NIST_1A|\0\0\1\xba[!D]|G@.{186}G.{187}G",
    re.DOTALL,
)
# These have no header. Bare samples may start as their packets do, but do not go on so.
_PACKETS = {
    "mp3": rb"\xff[\xe2-\xe5\xf2-\xf5\xfa-\xfd][\x10-\xef]",
    "aac": rb"\xff[\xf0\xf1\xf8\xf9]",
    "ac3": rb"\x0bw",
}
_PACKETS_TO_BE_SURE = 3


def is_encoded(start: bytes) -> bool:
    """Whether these are the first bytes of an audio or video file."""
    return bool(_HEADER.match(start)) or any(
        re.match(sync, start) and _decodes(start, demuxer) for demuxer, sync in _PACKETS.items()
    )


def _decodes(start: bytes, demuxer: str) -> bool:
    import av

    try:
        with av.open(io.BytesIO(start), "r", demuxer) as container:
            packets = islice(container.demux(audio=0), _PACKETS_TO_BE_SURE)
            return sum(bytes(p)[:2] == start[:2] and bool(p.decode()) for p in packets) == _PACKETS_TO_BE_SURE
    except av.FFmpegError:
        return False
