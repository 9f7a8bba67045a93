"""The `difflms` command. Each subcommand is the function `command` in a file of its name."""

import atexit
import errno
import gc
import importlib
import logging
import sys
import warnings
from typing import Annotated

import typer

COMMANDS = (
    "run",
    "inject",
    "simulate",
    "theory",
    "compare",
    "tune",
    "check",
    "check-algorithm",
    "report",
    "init",
    "deploy",
    "keys",
    "coordinator",
    "proxy",
    "bridge",
    "firmware",
    "conform",
)


def main() -> None:
    try:
        _main()
    except (MemoryError, ImportError, OSError, RuntimeError, SystemError) as error:
        if not (message := _out_of_memory(error) or (isinstance(error, OSError) and str(error))):
            raise
        sys.exit(f"error: {message}")


def _out_of_memory(error: Exception) -> str | None:
    """With no address space left, it is as often a library or a thread that fails as an array."""
    from difflms.machine import address_space_limit

    detail = str(error).strip().rpartition("\n")[2][:120] or type(error).__name__
    if isinstance(error, OSError) and error.errno not in (None, errno.ENOMEM):
        return None
    if limit := address_space_limit():
        return (
            f"out of memory, it seems, for `ulimit -v` allows this process only "
            f"{limit / 1e6:,.0f} MB: raise that limit ({detail})"
        )
    if isinstance(error, MemoryError):
        return f"out of memory: try fewer trials, nodes or --threads ({detail})"
    return None


def _main() -> None:
    # Libraries and plans are many objects that live to the end. Searching them for garbage again
    # and again, and once more at exit, takes a tenth of a short command's time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    _require_the_node_package()
    from difflms.cli import ctrl_c, spelling, terminal
    from difflms_node.errors import InputError, RunError

    spelling.adapt(sys.stdout)
    spelling.adapt(sys.stderr)
    app = typer.Typer(
        help="Diffusion LMS over links that are late.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(_version_option)
    for name in [name for name in sys.argv[1:2] if name in COMMANDS] or COMMANDS:
        module = f"difflms.cli.{name.replace('-', '_')}"
        app.command(name)(importlib.import_module(module).command)
    warnings.showwarning = lambda message, *_, **__: terminal.warn(str(message))
    sys.unraisablehook = ctrl_c.report_unraisable
    for package in ("difflms", "difflms_node"):
        logging.getLogger(package).setLevel(logging.INFO)
        logging.getLogger(package).addHandler(_ToTerminal())
    try:
        app(_with_page_port(sys.argv[1:]), prog_name="difflms")
    except (InputError, RunError) as error:
        terminal.err.print(f"error: {error}", style="red")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except SystemExit as ending:
        if ending.code == ctrl_c.STATUS:
            ctrl_c.leave_threads_behind(ctrl_c.STATUS)
        raise


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        from difflms.cli import terminal

        show = terminal.warn if record.levelno >= logging.WARNING else terminal.err.print
        show(record.getMessage())


def _require_the_node_package() -> None:
    """difflms and difflms-node both install it, and pip deletes it along with either."""
    try:
        importlib.import_module("difflms_node.errors")
    except ModuleNotFoundError:
        sys.exit(
            "error: difflms has lost its package difflms_node, as happens when difflms-node is "
            "uninstalled beside it. Install difflms again, with pip's --force-reinstall"
        )


def _print_version(wanted: bool) -> None:
    if wanted:
        from difflms_node.release import version

        print(f"difflms {version()}")
        raise typer.Exit


def _version_option(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _with_page_port(arguments: list[str]) -> list[str]:
    """Typer has no option whose value may be left out, so a bare --serve is given one here."""
    from difflms.report import DEFAULT_PAGE_PORT

    return [
        f"--serve={DEFAULT_PAGE_PORT}" if word == "--serve" and not after.isdigit() else word
        for word, after in zip(arguments, [*arguments[1:], ""], strict=False)
    ]
