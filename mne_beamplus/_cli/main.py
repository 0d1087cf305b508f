"""Parse the arguments, run a command, and turn any failure into one line."""

import argparse
import atexit
import gc
import io
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from threading import current_thread, main_thread
from typing import Any, NoReturn

from . import bids_arguments

PROGRAM = "mne-beamplus"


class Store(argparse.Action):
    """Keep a flag's last value, and say so if it was given before with another."""

    def __call__(
        self, parser: Any, namespace: Any, values: Any, option_string: str | None = None
    ) -> None:
        """Store the value."""
        given = vars(namespace).setdefault("given", {})
        if given.setdefault(self.dest, values) != values:
            _say(
                "warning",
                f"{option_string} is given twice, and only its last value counts.",
            )
        setattr(namespace, self.dest, values)


class Parser(argparse.ArgumentParser):
    """A parser whose errors take one line."""

    def add_argument(self, *names: Any, **keywords: Any) -> argparse.Action:
        """Add an argument that warns if it is given twice with different values."""
        keywords.setdefault("action", Store)
        return super().add_argument(*names, **keywords)

    def error(self, message: str) -> NoReturn:
        """Exit with code 2."""
        self.exit(2, f"{PROGRAM}: error: {message} (see {self.prog} --help)\n")


def make_parser() -> Parser:
    """Describe the commands."""
    parser = Parser(prog=PROGRAM, description="Beamformers for MEG and EEG research.")
    release = f"{PROGRAM} {version(PROGRAM)}"
    parser.add_argument("--version", action="version", version=release)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, run: str) -> Parser:
        sub = commands.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        sub.set_defaults(command=run)
        sub.add_argument("--version", action="version", version=release)
        return sub

    demo = command(
        "demo", "Scan a simulated EEG with two known foci.", "spikes.run_demo"
    )
    demo.add_argument(
        "--out",
        type=Path,
        metavar="DIR",
        default=Path("mne-beamplus-demo"),
        help="output folder (default: %(default)s)",
    )

    scan = command(
        "spikes", "Find epileptic spike foci in recordings.", "spikes.run_spikes"
    )
    add = scan.add_argument
    add(
        "recordings",
        type=Path,
        nargs="+",
        metavar="RECORDING",
        help="any file that MNE reads; several must be of one person",
    )
    add(
        "--out",
        type=Path,
        metavar="DIR",
        required=True,
        help="output folder, new or empty",
    )
    add(
        "--forward",
        type=Path,
        metavar="F",
        help="forward model (default: the template head)",
    )
    add("--mri", type=Path, metavar="T1", help="the person's T1, as NIfTI or MGZ")
    add(
        "--subject",
        metavar="NAME",
        help="the person's subject, or the name under which to keep that of --mri",
    )
    add(
        "--subjects-dir",
        type=Path,
        metavar="DIR",
        help="its parent (default: SUBJECTS_DIR)",
    )
    add(
        "--trans",
        metavar="F",
        help="the transform between head and MRI (default: auto)",
    )
    add("--noise-cov", type=Path, metavar="F", help="noise covariance")
    add("--montage", metavar="M", help="electrode positions: a file, or a name in MNE")
    add(
        "--events",
        action="append",
        metavar="FILE_OR_DESCRIPTION",
        help="a reviewed table, or marks of your own; repeat it for several recordings",
    )
    add(
        "--find-more",
        action="store_true",
        help="search for more events like your marks, and show them as proposals",
    )
    add(
        "--threshold",
        type=float,
        metavar="SD",
        default=6.0,
        help="the least height of a mark, over the background (default: %(default)g)",
    )
    add(
        "--lesion",
        type=Path,
        metavar="MASK",
        help="a NIfTI mask in the MRI's coordinates, to draw and to measure distances to",
    )
    add(
        "--seizures",
        nargs="+",
        action="extend",
        metavar="TIME_FILE_OR_DESCRIPTION",
        help="the seizures to locate, or none (default: those that the recording's notes name)",
    )
    add(
        "--seizure-span",
        type=float,
        nargs=2,
        metavar=("START", "STOP"),
        help="image these seconds after each seizure's mark (default: its rhythm's first)",
    )
    add(
        "--seizure-band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="follow each seizure's rhythm within these Hz (default: 2 to 40)",
    )
    add(
        "--trust",
        nargs="*",
        action="append",
        metavar="CHANNEL",
        help="overrule the quality check for these channels or, with none, altogether",
    )
    add("--tmin", type=float, metavar="S", help="first second to scan")
    add("--tmax", type=float, metavar="S", help="last second to scan")
    add(
        "--band",
        type=float,
        nargs=2,
        metavar=("LOW", "HIGH"),
        help="seek discharges only in this band, in Hz (default: those of every width)",
    )
    add(
        "--spacing",
        type=float,
        metavar="MM",
        default=5.0,
        help="the grid of sources (default: %(default)g)",
    )

    for sub in (demo, scan):
        sub.add_argument(
            "--overwrite", action="store_true", help="replace an earlier scan in DIR"
        )

    review = command("review", "Edit a scan's marks in MNE's browser.", "review.run")
    review.add_argument(
        "results", type=Path, metavar="RESULTS", help="the scan's folder"
    )
    review.add_argument(
        "recording", type=Path, metavar="RECORDING", help="the file scanned"
    )
    review.add_argument("--tmin", type=float, metavar="S", help="first second to show")
    review.add_argument("--tmax", type=float, metavar="S", help="last second to show")

    dataset = command("bids", "Analyse every recording of a BIDS dataset.", "bids.run")
    bids_arguments.add_arguments(dataset)

    for sub in (demo, scan, dataset):
        sub.add_argument(
            "--n-jobs",
            "--n_jobs",
            type=int,
            metavar="N",
            help="cores to use (default: all)",
        )
    for sub in (demo, scan, review, dataset):
        sub.add_argument(
            "--quiet", action="store_true", help="show only results and warnings"
        )
        sub.add_argument(
            "--debug", action="store_true", help="show the traceback of an error"
        )
    return parser


def _say(kind: str, message: object) -> None:
    print(f"{PROGRAM}: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return the exit code."""
    # A redirected Windows console cannot encode most characters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    args = make_parser().parse_args(argv)
    # Imports and figures create millions of long-lived objects, so collect garbage less often.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    # Only now, so that --help and a mistyped flag answer at once.
    import mne

    from .._utils.messages import describe_error

    module, _, function = args.command.partition(".")
    if current_thread() is main_thread():  # so that a scheduler's kill also tidies up
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with (
            warnings.catch_warnings(),
            mne.use_log_level("warning" if args.quiet else "info"),
        ):
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            getattr(import_module(f"{__package__}.{module}"), function)(args)
    except KeyboardInterrupt:
        _say("error", "Interrupted.")
        return 130
    except Exception as error:
        if args.debug:
            raise
        _say("error", describe_error(error))
        return 1
    return 0
