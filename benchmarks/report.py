"""Markdown tables, and their places in the docs."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def publish(parts: Mapping[str, str], page: str | None) -> None:
    """Print each part, and put it between its two markers on a docs page."""
    for name, text in parts.items():
        print(f"\n## {name}\n\n{text}", flush=True)
        if page:
            file = ROOT / "docs" / page
            before, _, after = re.split(f"<!-- /?{name} -->", file.read_text(encoding="utf-8"))
            marked = f"<!-- {name} -->\n\n{text}\n\n<!-- /{name} -->"
            file.write_text(before + marked + after, encoding="utf-8")
