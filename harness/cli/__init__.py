"""The `ecall` program. Each command is the function `command` in the module of its name, imported when it is used."""

import importlib
import io
import os
import sys
import warnings

import click

JOBS = {
    "See it work": {
        "demo": "One whole call, from IVS to PSAP, through a real speech codec.",
        "simulate": "Run seeded closed-loop calls over a simulated line.",
        "rig": "Run the real IVS and PSAP on virtual devices.",
    },
    "Read and make calls' data": {
        "decode": "Replay recordings and captures through the receiver.",
        "msd": "Decode or encode an MSD.",
        "modulate": "Write an MSD's uplink signal to an audio file.",
        "tables": "Import and check the 3GPP code tables.",
    },
    "Run an answering point or a vehicle": {
        "psap": "The answering point, its desk and its store.",
        "ivs": "The in-vehicle service.",
        "board": "Put the IVS on a Linux board.",
        "devices": "List sound cards and serial ports.",
        "config": "Print a configuration as it is understood.",
        "doctor": "Check a set-up, and say how to mend it.",
    },
    "Test a unit or a network": {
        "conform": "Test another maker's IVS or PSAP, and give a verdict.",
        "pipe": "Our own IVS or PSAP as a modem on a pipe.",
        "trial": "Run a field or simulated trial, and report on it.",
        "fading": "Fading statistics of a recorded test tone.",
    },
    "Radio and research": {
        "locate": "A position from times of arrival, ranges or angles.",
        "toa": "Times of arrival from IQ recordings.",
        "tetra": "Find TETRA cells in an IQ recording.",
        "study": "Repeat a measurement from one of the source papers.",
    },
}
COMMANDS = {name: purpose for commands in JOBS.values() for name, purpose in commands.items()}
_NEED_SCIPY = ("locate", "toa", "study")


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name in _NEED_SCIPY:
            importlib.import_module("modem.errors").require("scipy", "lab")
        from harness.cli.outputs import guarded

        return guarded(importlib.import_module(f"harness.cli.{cmd_name}").command) if cmd_name in COMMANDS else None

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for job, commands in JOBS.items():
            with formatter.section(job):
                formatter.write_dl([(name.ljust(8), purpose) for name, purpose in commands.items()])


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(package_name="ecall-modem")
def ecall() -> None:
    """The open eCall in-band modem and its test bench.

    Exit status: 0 done, 1 found or delivered nothing, 2 bad input or set-up.
    """


def run(arguments: list[str]) -> int:
    from harness.cli.common import warn
    from modem.errors import EcallError, InputWarning

    if arguments[:1] == ["--json"]:
        arguments = [*arguments[1:], "--json"]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", InputWarning)
            warnings.showwarning = lambda message, *place, **more: warn(message)
            return int(ecall.main(arguments, "ecall", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        message = error.format_message()
    except click.UsageError as error:
        message = f"ecall: {error.format_message()} See: {error.ctx.command_path if error.ctx else 'ecall'} --help"
    except (EcallError, click.ClickException) as error:
        message = f"ecall: {error}"
    except OSError as error:
        message = f"ecall: {error.filename or 'system error'}: {error.strerror or error}"
    except click.Abort:
        return 130
    click.echo(message, err=True)
    return 2


def main() -> None:
    # Our matrices are small; BLAS threads would only spin against the worker processes and the audio callback.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no failure
    sys.exit(run(sys.argv[1:]))
