"""`python -m relopt.verify RECORD.json` checks a record with nothing of relopt's but this package and `core`."""

import json
import sys
from pathlib import Path

from relopt.core.errors import InputError
from relopt.core.json_text import unique_keys
from relopt.core.words import printable
from relopt.verify.record import verify_record

USAGE = "Usage: python -m relopt.verify RECORD.json"


def main(arguments: list[str]) -> int:
    """Print what is confirmed of a record. Return 0 if it holds, 1 if it does not, and 2 if it cannot be read."""
    if len(arguments) != 1 or arguments[0].startswith("-"):
        print(USAGE, file=sys.stderr)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    try:
        found = verify_record(_read(Path(arguments[0])))
    except InputError as error:
        print(printable(f"{arguments[0]}: {error}"), file=sys.stderr)
        return 2
    figures = [f"{row['figure']}: {row['proved']}" for row in found.tables()["figures"]]
    print(*map(printable, [*found.headline(), *figures]), sep="\n")
    return 0 if found.holds else 1


def _read(path: Path) -> dict[str, object]:
    try:
        record = json.loads(path.read_bytes(), object_pairs_hook=unique_keys)
    except OSError as error:
        raise InputError(f"it cannot be read ({error.strerror}). Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid JSON: {str(error)[:200]}. Give a record saved with --out.") from None
    if not isinstance(record, dict):
        raise InputError("it must hold one object of keys and values. Give a record saved with --out.")
    return record


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
