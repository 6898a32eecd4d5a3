"""The hash by which a stored result names its problem. What goes into it is part of format 1, and cannot change."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

from relopt.problems.schema import TransitionRow

# A copy of the whole table would be a large problem's peak of memory.
ROWS_AT_A_TIME = 4096


def hash_of(content: Mapping[str, Any], transitions: Sequence[TransitionRow]) -> str:
    digest = hashlib.sha256(json.dumps(content, sort_keys=True, check_circular=False).encode())
    # Writing a float is slow, and counts repeat. A zero goes around the cache, which would take -0.0 for 0.0.
    written = lru_cache(1024)(str)
    for first in range(0, len(transitions), ROWS_AT_A_TIME):
        lines = [
            f"{row['source']!a}{row['target']!a}{row['probability']!s},{row['count'] and written(row['count'])!s}"
            for row in map(vars, transitions[first : first + ROWS_AT_A_TIME])
        ]
        digest.update("".join(lines).encode())
    return digest.hexdigest()
