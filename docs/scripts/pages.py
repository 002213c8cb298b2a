"""Puts a script's results between ``<!-- name -->`` and ``<!-- end -->`` on a docs page."""

import re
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
