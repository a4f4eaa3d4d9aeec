"""`harbpd-train compare`."""

from pathlib import Path
from typing import Annotated

import typer

from harbpd.extras import require_extra


def command(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Folders that `evaluate` wrote.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where comparison.html, .csv and .json go.")] = Path(),
) -> None:
    """Rank runs on the same people, and pair each with the first."""
    require_extra("train", "Comparing runs")
    from harbpd_training.report.comparison import compare_runs, write_comparison

    print(write_comparison(compare_runs(runs), out))
