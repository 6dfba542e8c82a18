"""The `parkgrid` command: exit 0 when done, 1 when the work failed, 2 for bad input."""

import gc
import io
import logging
import os
import sys
from collections.abc import Callable, Sequence
from importlib.metadata import version

import typer

from parkgrid.models.errors import InputError, ParkgridError
from parkgrid.scheduler.cli.logs import set_up_logging


def make_app() -> typer.Typer:
    # NumPy reads its thread count when it is first imported, which these imports do.
    from parkgrid.scheduler.cli import (
        acting,
        data,
        following,
        forecasting,
        planning,
        running,
        simulating,
        sizing,
        starting,
        studying,
    )

    app = typer.Typer(
        help="Plans tomorrow for an industrial-park microgrid, with nobody watching.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    def show_version(is_asked: bool) -> None:
        if is_asked:
            typer.echo(f"parkgrid {version('parkgrid')}")
            raise typer.Exit

    @app.callback()
    def common(
        _: bool = typer.Option(False, "--version", callback=show_version, is_eager=True, help="Show the version."),
    ) -> None:
        pass

    commands: dict[str, Callable[..., None]] = {
        "demo": starting.demo,
        "init": starting.init,
        "check": starting.check,
        "import": data.import_file,
        "series": data.series,
        "plan": planning.plan,
        "show": planning.show,
        "report": planning.report,
        "nomination": acting.nomination,
        "run": running.run,
        "outage": acting.outage,
        "hold": acting.hold,
        "shutdown": acting.shutdown,
        "replan": acting.replan,
        "actions": acting.actions,
        "undo": acting.undo,
        "follow": following.follow,
        "forecast": forecasting.forecast,
        "simulate": simulating.simulate,
        "size": sizing.size,
        "backtest": studying.backtest,
        "study": studying.study,
        "schema": starting.schema,
        "backup": data.backup,
    }
    for name, command in commands.items():
        app.command(name)(command)
    return app


def main(arguments: Sequence[str] | None = None) -> None:
    # The matrices are small, and BLAS threads only fight the solver and each other over the cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    set_up_logging()
    # Loading the libraries makes many objects and no garbage, so the usual frequent collections only cost time.
    gc.set_threshold(50_000)
    try:
        make_app()(arguments, prog_name="parkgrid")
    except ParkgridError as error:
        logging.getLogger("parkgrid").error("%s", error)
        sys.exit(2 if isinstance(error, InputError) else 1)
