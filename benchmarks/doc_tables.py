"""The command line of the scripts that measure a docs page's tables on real recordings."""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from harbpd_bridge.atomic import write_atomically

Rows = Iterable[Sequence[object]]

_DOCS = Path(__file__).parents[1] / "docs"
DATA = Path.home() / ".cache" / "harbpd" / "datasets"


def markdown(rows: Rows) -> str:
    lines = [[f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    head, *body = (f"| {' | '.join(line)} |\n" for line in lines)
    return "".join([head, "|---" * len(lines[0]) + "|\n", *body])


def _place(name: str) -> re.Pattern[str]:
    return re.compile(rf"(<!-- table: {name} -->\n)((?:\|.*\n)*)")


def read_table(page: str, name: str) -> list[list[str]]:
    """The cells of a page's table, without its head."""
    lines = _place(name).findall((_DOCS / page).read_text(encoding="utf-8"))[0][1].splitlines()
    return [[cell.strip() for cell in line[1:-1].split("|")] for line in lines[2:]]


def write_table(page: str, name: str, table: str) -> None:
    """Also into the README, if that repeats the table."""
    for path in (_DOCS / page, _DOCS.parent / "README.md"):
        write_atomically(path, _place(name).sub(rf"\g<1>{table}", path.read_text(encoding="utf-8")))


def print_tables(description: str, page: str, makers: Sequence[Callable[[Path], Rows]]) -> None:
    """Each maker gives the table that follows `<!-- table: its name -->` in the page."""
    tables = {maker.__name__: maker for maker in makers}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=f"of {', '.join(tables)}; all by default")
    parser.add_argument("--data", type=Path, default=DATA)
    parser.add_argument("--update-docs", action="store_true", help=f"also write the tables into docs/{page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(tables):
        parser.error(f"there is no table {', '.join(unknown)}")
    for name in arguments.tables or tables:
        table = markdown(tables[name](arguments.data))
        print(f"{name}\n\n{table}", flush=True)
        if arguments.update_docs:
            write_table(page, name, table)
