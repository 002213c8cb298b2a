"""Where the scripts' results go, and how a script is run."""

import sys
from pathlib import Path

DOCS = Path(__file__).parents[1]


def record(name, table, digits=2):
    """A study's full table, as results/<name>.csv."""
    (DOCS / "scripts" / "results").mkdir(exist_ok=True)
    table.to_csv(
        DOCS / "scripts" / "results" / f"{name}.csv", index=False, float_format=f"%.{digits}f"
    )
    print(name, table.round(digits).to_string(index=False), sep="\n", flush=True)
    return table


def main(*studies):
    """Run the studies named on the command line, or all of them."""
    names = [study.__name__ for study in studies]
    if set(sys.argv[1:]) - set(names):
        raise SystemExit(f"The studies here are: {', '.join(names)}.")
    for study in studies:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
