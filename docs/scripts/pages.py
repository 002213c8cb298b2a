"""Puts a script's results between ``<!-- name -->`` and ``<!-- end -->`` on a docs page."""

import re
import sys
from pathlib import Path

DOCS = Path(__file__).parents[1]


def markdown(part):
    """A DataFrame as a table; text as it is."""
    if isinstance(part, str):
        return part
    rows = [part.columns, ["---"] * part.shape[1], *part.to_numpy(dtype=object)]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def folded(title, table):
    """A long table that opens on a click."""
    return f"<details><summary>{title}</summary>\n\n{markdown(table)}\n\n</details>"


def publish(page, name, *parts):
    body = "\n\n".join(map(markdown, parts))
    print(body, flush=True)
    path = DOCS / page
    block = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, found = block.subn(lambda m: f"{m[1]}\n{body}\n\n{m[2]}", path.read_text("utf-8"))
    if found != 1:
        raise SystemExit(f"{page} needs one <!-- {name} --> block; it has {found}.")
    path.write_text(text, "utf-8")


def record(name, table):
    """A study's full table, as results/<name>.csv."""
    (DOCS / "scripts" / "results").mkdir(exist_ok=True)
    table.to_csv(DOCS / "scripts" / "results" / f"{name}.csv", index=False, float_format="%.2f")
    print(name, table.round(2).to_string(index=False), sep="\n", flush=True)
    return table


def main(*studies):
    """Run the studies named on the command line, or all of them."""
    for study in studies:
        if study.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            study()
