"""`harbpd-train`: each public module here is a subcommand of its name, and offers a function `command`."""

from harbpd.cli import run_subcommands


def main() -> None:
    """The entry point."""
    run_subcommands(__name__, "Train activity models, score them on unseen people, and export them.")
