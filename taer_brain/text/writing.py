"""Users' text in our lines and tables, where it must stay text."""

import json
import re


def as_field(name: str) -> str:
    """For a line of fields. A name that would break it is quoted, as a JSON string."""
    return json.dumps(name) if re.search(r'^"|[\x00-\x1f\x7f-\x9f\u2028\u2029]', name) else name
