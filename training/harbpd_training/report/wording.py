"""How figures are written, alike on a page and in a terminal."""

from harbpd_training.evaluate.runs import Manifest
from harbpd_training.report.answers import Cost
from harbpd_training.report.intervals import Estimate

ABSENT = "-"

_PROTOCOLS = {
    "loso": "leaving one subject out",
    "folds": "{n} folds of subjects",
    "groups": "{n} groups of subjects",
    "holdout": "held-out subjects",
    "across": "tested on another data set",
    "positions": "leaving one position out",
    "segments": "{n} meta-segmented folds",
}


def score(value: float | None, signed: bool = False) -> str:
    """0.934, or +0.012."""
    return ABSENT if value is None else format(value, "+z.3f" if signed else ".3f")


def interval(estimate: Estimate, signed: bool = False) -> str:
    """0.912 to 0.956."""
    return ABSENT if estimate.low is None else f"{score(estimate.low, signed)} to {score(estimate.high, signed)}"


def with_interval(estimate: Estimate, signed: bool = False) -> str:
    """0.934 (0.912 to 0.956)."""
    return score(estimate.value, signed) + ("" if estimate.low is None else f" ({interval(estimate, signed)})")


def duration(seconds: float | None) -> str:
    """In the unit that suits it."""
    if seconds is None:
        return ABSENT
    if seconds < 0.1:
        return f"{seconds * 1000:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:.0f} min"


def size(n_bytes: int | None) -> str:
    """In kB or MB."""
    if n_bytes is None:
        return ABSENT
    return f"{n_bytes / 1e3:.0f} kB" if n_bytes < 1e6 else f"{n_bytes / 1e6:.1f} MB"


def epochs(count: float) -> str:
    """A budget in steps is rarely a whole number of epochs."""
    return f"{round(count, 1 if count >= 1 else 2):g}"


def cost_cells(cost: Cost | None) -> list[str]:
    """The epochs, the CPU time, the model's size and its latency."""
    if cost is None:
        return [ABSENT] * 4
    return [epochs(cost.epochs), duration(cost.cpu_seconds), size(cost.model_bytes), duration(cost.latency_s)]


def verdict(difference: Estimate) -> str:
    """What a paired difference shows."""
    if difference.low is None or difference.high is None:
        return "too few subjects to tell"
    return "better" if difference.low > 0 else "worse" if difference.high < 0 else "no clear difference"


def comparison(name: str, other: str, difference: Estimate) -> str:
    """The verdict as a sentence."""
    found, figure = verdict(difference), with_interval(difference, signed=True)
    if found in ("better", "worse"):
        return f"{name} is {found} than {other}: {figure}."
    return f"{name} against {other}: {found}, at {figure}."


def protocol(manifest: Manifest) -> str:
    """How the windows were split."""
    config = manifest.config.protocol
    fraction = f", trained on {config.train_fraction:.0%} of the windows" if config.train_fraction < 1 else ""
    return _PROTOCOLS.get(config.name, config.name).format(n=len(manifest.folds)) + fraction
