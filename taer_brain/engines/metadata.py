"""An ONNX file's metadata. ONNX Runtime tells it only of an open graph, and the light install has no `onnx`."""

from collections.abc import Iterator

METADATA_FIELD, KEY_FIELD, VALUE_FIELD = 14, 1, 2
NUMBER, BYTES = 0, 2  # the wire types of protobuf that a model's top level has
DAMAGED = "it is cut short, or no ONNX file"


def metadata(model: bytes) -> dict[str, str]:
    """Raises ValueError for anything but an ONNX file."""
    entries = [dict(_fields(value)) for field, value in _fields(memoryview(model)) if field == METADATA_FIELD]
    return {str(entry.get(KEY_FIELD, b""), "utf-8"): str(entry.get(VALUE_FIELD, b""), "utf-8") for entry in entries}


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Those that hold bytes, with their numbers."""
    while message:
        tag, message = _number(message)
        size, message = _number(message)
        if tag & 7 == BYTES and size <= len(message):
            yield tag >> 3, message[:size]
            message = message[size:]
        elif tag & 7 != NUMBER or not tag:
            raise ValueError(DAMAGED)


def _number(message: memoryview) -> tuple[int, memoryview]:
    number = 0
    for place, byte in enumerate(message[:10]):
        number |= (byte & 127) << 7 * place
        if byte < 128:
            return number, message[place + 1 :]
    raise ValueError(DAMAGED)
