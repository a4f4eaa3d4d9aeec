"""Tables as CSV and as text, and pages as HTML. Names from a user's files stay text in each."""

from collections.abc import Iterable, Sequence

import jinja2
import msgspec

from harbpd.spreadsheet import csv_rows
from harbpd_training.report import wording

Cell = str | int | float | None


def printable(text: str) -> str:
    """With escapes in place of the characters that a terminal would act on."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def as_json(figures: msgspec.Struct) -> bytes:
    """Indented."""
    return msgspec.json.format(msgspec.json.encode(figures)) + b"\n"


def as_csv(rows: Iterable[Sequence[Cell]]) -> str:
    """With figures to six decimals."""
    return csv_rows(map(_csv_cell, row) for row in rows)


def _csv_cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return printable(cell)
    return round(cell, 6) if isinstance(cell, float) else cell


def as_text(rows: Iterable[Sequence[str]]) -> str:
    """In aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_page(template: str, **figures: object) -> str:
    """One file that needs no script and no network."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["say"] = wording
    return environment.get_template(template).render(figures)
