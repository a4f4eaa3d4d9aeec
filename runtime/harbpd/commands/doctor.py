"""`harbpd doctor`."""

import typer


def command() -> None:
    """Check this machine: versions, extras, models, Bluetooth, serial ports and GPU."""
    from harbpd.checkup import Verdict, findings

    broken = False
    for finding in findings():
        print(f"{finding.verdict:<8}{finding.subject:<16}{finding.text}", flush=True)
        broken |= finding.verdict is Verdict.BROKEN
    raise typer.Exit(broken)
