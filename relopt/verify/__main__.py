"""`python -m relopt.verify RECORD.json` checks a record with nothing of relopt's but this package and `core`."""

import sys
from pathlib import Path

from relopt.core.errors import InputError
from relopt.core.words import printable
from relopt.verify.record import read_record, verify_record

USAGE = "Usage: python -m relopt.verify RECORD.json"


def main(arguments: list[str]) -> int:
    """Print what is confirmed of a record. Return 0 if it holds, 1 if it does not, and 2 if it cannot be read."""
    if len(arguments) != 1 or arguments[0].startswith("-"):
        print(USAGE, file=sys.stderr)
        return 0 if arguments in (["-h"], ["--help"]) else 2
    try:
        found = verify_record(read_record(Path(arguments[0])))
    except InputError as error:
        print(printable(f"{arguments[0]}: {error}"), file=sys.stderr)
        return 2
    figures = [f"{row['figure']}: {row['proved']}" for row in found.tables()["figures"]]
    print(*map(printable, [*found.headline(), *figures]), sep="\n")
    return 0 if found.holds else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
