"""The `difflms-node` command: one node, in the field or in a coordinated run."""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from difflms_node.errors import InputError, RunError

_PATHS = ("file", "follow", "state", "record", "keys", "secrets")
_FLAGS = {
    "scaling": "--scale",
    "neighbours": "--neighbour",
    "parameters": "--parameter",
    "guard": "--no-guard",
    "lags": "--lag",
}
"""Those that are not called as their settings are."""


class _Terminated(BaseException):
    """SIGTERM came. A SystemExit from within a user's method would pass for that method's own."""


def _terminate(*_: object) -> NoReturn:
    raise _Terminated


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    flags = vars(_parser().parse_args(arguments))
    if "version" in flags:
        from difflms_node.release import version

        print(f"difflms-node {version('difflms-node')}")
        sys.exit(0)
    _log_to_standard_error()
    try:
        signal.signal(signal.SIGTERM, _terminate)
        # A shell starts a background job with SIGINT ignored, and Python would leave it so.
        signal.signal(signal.SIGINT, signal.default_int_handler)
        settings, places = _settings(flags)
        (_join if "coordinator" in settings else _field)(settings, places)
    except _Terminated:
        sys.exit(0)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except BrokenPipeError:
        # Python would otherwise complain once more, as it flushes standard output on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, RunError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    finally:
        # Nothing is left to catch it.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    sys.exit(0)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="difflms-node",
        usage="%(prog)s --name NAME --target COLUMN --step-size MU [options] < rows\n"
        "       %(prog)s --name NAME --target COLUMN --rule rls [options] < rows\n"
        "       %(prog)s --name NAME --coordinator ENDPOINT [options]",
        description="One node of diffusion LMS. In the field it reads rows, exchanges estimates "
        "with its neighbours and prints a line of JSON for each row. With --coordinator it takes "
        "part in a run. An ENDPOINT looks like tcp://HOST:PORT.",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--version", action="store_true", help="show the version and exit")
    add("--name", help="what this node is called")
    add("--config", metavar="FILE", help="a TOML file of these settings, which flags override")
    add("--listen", metavar="ENDPOINT", help="where neighbours hear this node")
    add("--file", metavar="PATH", help="take rows from this file")
    add("--rule", help="lms (the default), nlms, rls, another built-in, or your own FILE.py:Class")
    add("--wait", metavar="SECONDS", help="for neighbours at the start (2), or a coordinator (120)")
    add("--keys", metavar="DIR", help="public keys of those let in; our own is made on first use")
    add("--secrets", metavar="DIR", help="where our secret key is, if not with the public ones")
    add("--insecure", action="store_true", help="listen beyond this machine with no keys")

    add = parser.add_argument_group("in the field").add_argument
    add(
        "--neighbour",
        "--neighbor",
        dest="neighbours",
        action="append",
        metavar="[NAME=]ENDPOINT",
        help="a node to hear, or a mote's serial port; may be repeated",
    )
    add("--target", metavar="COLUMN", help="the column to predict")
    add("--features", type=_names, metavar="A,B", help="what from (the other measurements)")
    add("--intercept", action="store_true", help="add a constant feature, first in w")
    add("--step-size", metavar="MU", help="the step size of the adaptation")
    add(
        "--parameter",
        dest="parameters",
        action="append",
        type=_parameter,
        metavar="KEY=VALUE",
        help="one of the rule's own; may be repeated",
    )
    add("--order", metavar="atc|cta|consensus", help="of adapting and combining (atc)")
    add("--combiner", metavar="fixed|adaptive|median", help="the last two shut out a faulty node")
    add("--smoothing", metavar="BETA", help="report a running mean of w; 1 is none")
    add("--seed", metavar="N", help="for node.random; by default drawn, and kept in the state")
    add("--no-guard", dest="guard", action="store_false", help="learn from outliers too")
    add("--weights", type=_names, metavar="A,B", help="for each neighbour; our own has the rest")
    add(
        "--scale",
        dest="scaling",
        action="append",
        type=_scale,
        metavar="COLUMN=CENTRE,SCALE",
        help="learn from (value - CENTRE) / SCALE; give it for the target and every feature",
    )
    add("--send-every", metavar="N", help="publish only on every Nth sample, and learn from all")
    add("--stale-after", metavar="SAMPLES", help="use a neighbour's estimate this long, not once")
    add("--state", metavar="FILE", help="save the estimate here, and resume from it")
    add("--record", metavar="FILE", help="append what the node sees, for `difflms report`")
    add("--record-bytes", metavar="N", help="the most that the record may take (32000000)")
    add("--pace", metavar="TIME", help="take one row in each such time, such as 20ms")
    add(
        "--lag",
        dest="lags",
        action="append",
        metavar="COLUMN=1,2,24",
        help="earlier values as features",
    )
    add("--time", type=_names, metavar="COLUMN", help="time stamps, so that a gap breaks a lag")
    add("--time-step", metavar="TIME", help="what a lag counts; by default the first rows tell")
    add("--zone", metavar="NAME", help="of stamps that have none, such as Europe/Berlin")
    add("--date-order", metavar="dmy|mdy|ymd", help="of dates that could mean two things")
    add("--follow", metavar="PATH", help="take rows from a file as it grows")
    add("--serial", metavar="PORT", help="take rows from a serial port, or socket://HOST:PORT")
    add("--baud", metavar="RATE", help="the port's speed (115200)")
    add("--reconnect", action="store_true", help="wait for the port whenever it is unplugged")
    add("--columns", type=_names, metavar="A,B,C", help="names for rows that have no header")
    add("--missing", action="append", metavar="[COLUMN=]WORD", help="marks a missing value")
    add("--every", metavar="N", help="print only every Nth line")
    add("--metrics", metavar="[HOST:]PORT", help="serve Prometheus metrics, by default on loopback")

    add = parser.add_argument_group("in a coordinated run").add_argument
    add("--coordinator", metavar="ENDPOINT", help="where the coordinator listens")
    add("--advertise", metavar="ENDPOINT", help="how others reach --listen, if by another address")
    return parser


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


def _parameter(text: str) -> tuple[str, Any]:
    """The value is read as a scenario's would be, and a bare word as text."""
    import tomllib

    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals):
        raise argparse.ArgumentTypeError(f"{text!r} should look like KEY=VALUE")
    with suppress(tomllib.TOMLDecodeError):
        return key, tomllib.loads(f"value = {value}")["value"]
    with suppress(ValueError):
        return key, float(value)  # TOML has no .5
    return key, value


def _scale(text: str) -> tuple[str, list[str]]:
    column, _, numbers = text.rpartition("=")
    if not (column and numbers.count(",") == 1):
        raise argparse.ArgumentTypeError(f"{text!r} should look like COLUMN=CENTRE,SCALE")
    return column.strip(), _names(numbers)


def _settings(flags: dict[str, Any]) -> tuple[dict[str, Any], dict[str, str]]:
    """The flags on top of the config file, and where each setting is or should be given."""
    config = flags.pop("config", None)
    stored = _read_config(Path(config)) if config else {}
    places = {key: f"{config}: {key}" for key in stored}
    for key in [*flags, *(key for key in ("name", "target") if key not in stored)]:
        places[key] = _FLAGS.get(key, f"--{key.replace('_', '-')}")
    if "lags" in flags:
        from difflms_node.sources.lags import typed_lags

        flags["lags"] = typed_lags(flags["lags"])
    for key in flags.keys() & {"parameters", "scaling", "lags"}:
        others = stored.get(key)
        flags[key] = (others if isinstance(others, dict) else {}) | dict(flags[key])
    return stored | flags, places


def _read_config(path: Path) -> dict[str, Any]:
    import tomllib

    from difflms_node.tables.text import read_text

    try:
        stored = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from error
    for key in _PATHS:
        if isinstance(stored.get(key), str):
            stored[key] = str(path.parent / os.path.expanduser(stored[key]))  # noqa: PTH111
    if isinstance(rule := stored.get("rule"), str) and rule.rpartition(":")[0].endswith(".py"):
        stored["rule"] = str(path.parent / os.path.expanduser(rule))  # noqa: PTH111
    return stored


def _field(settings: dict[str, Any], places: dict[str, str]) -> None:
    from difflms_node.field.stream import run
    from difflms_node.options import CommandOptions

    if "advertise" in settings:
        raise InputError(f"{places['advertise']} is for a run with --coordinator")
    run(CommandOptions.checked(settings, places))


def _join(settings: dict[str, Any], places: dict[str, str]) -> None:
    from difflms_node.live.member import serve
    from difflms_node.options import MemberOptions

    for key in settings.keys() - MemberOptions.model_fields.keys():
        raise InputError(f"{places[key]} does not go with --coordinator, whose scenario decides")
    options = MemberOptions.checked(settings, places)
    serve(
        options.name,
        options.coordinator,
        keyring=options.keyring(),
        insecure=options.insecure,
        listen=options.listen,
        advertise=options.advertise,
        file=options.file,
        rule=options.rule,
        wait_s=options.wait,
    )


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return ("warning: " if record.levelno > logging.INFO else "") + record.getMessage()


def _log_to_standard_error() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    log = logging.getLogger("difflms_node")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
