"""`harbpd`: each public module here is a subcommand of its name, and offers a function `command`."""

import importlib
import pkgutil

from harbpd.cli import VersionFlag, new_app, run_app


def main() -> None:
    """The entry point."""
    app = new_app("Try harbpd, find devices, and work with recordings, models and events.")

    @app.callback(no_args_is_help=True)
    def options(version: VersionFlag = False) -> None:
        pass

    for module in pkgutil.iter_modules(__path__):
        if not module.name.startswith("_"):
            app.command(module.name)(importlib.import_module(f"{__name__}.{module.name}").command)
    run_app(app)
