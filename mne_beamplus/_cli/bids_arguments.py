"""The arguments of the ``bids`` command, which need none of its imports."""

from argparse import ArgumentParser
from pathlib import Path

METHODS = (
    "kurtosis",
    "mv",
    "array-gain",
    "wnmv",
    "smv",
    "nai",
    "esmv",
    "hoc",
    "quiescent",
    "sloreta",
    "agmn-rug",
    "pd",
    "md",
    "music",
    "band-power",
    "crlb",
)


def spacing(text: str) -> float | str:
    """Read millimetres, or the name of a spacing on the cortex."""
    return text if text.startswith("ico") else float(text)


def add_arguments(parser: ArgumentParser) -> None:
    """Describe the arguments. Each flag may also be spelled with underscores."""
    parser.add_argument("bids_dir", type=Path, metavar="BIDS_DIR", help="the dataset")
    parser.add_argument(
        "output_dir", type=Path, metavar="OUTPUT_DIR", help="folder for the derivatives"
    )
    parser.add_argument("analysis_level", choices=("participant", "group"))

    def add(name: str, text: str, metavar: object = None, **more: object) -> None:
        spellings = dict.fromkeys([f"--{name}", f"--{name.replace('-', '_')}"])
        keywords: dict = {
            "help": text,
            **({"metavar": metavar} if metavar else {}),
            **more,
        }
        parser.add_argument(*spellings, **keywords)

    several = {"nargs": "+", "action": "extend"}
    pair = {"nargs": 2, "type": float}
    add(
        "method",
        f"any of {', '.join(METHODS)} (default: kurtosis)",
        "NAME",
        **several,
    )
    add("participant-label", "only these participants", "L", **several)
    add("session-label", "only these sessions", "L", **several)
    add("task", "only these tasks", "L", **several)
    add("run", "only these runs", "N", **several)
    add("variant", "which of several cleaned versions to use, such as desc-ica", "NAME")
    add(
        "spacing",
        "the grid in mm (default: 5), or ico3 to ico5 for the template's cortex",
        "MM_OR_ICO",
        type=spacing,
    )
    add(
        "band",
        "pass band in Hz (default: 20 70 for kurtosis, else none)",
        ("LOW", "HIGH"),
        **pair,
    )
    add(
        "conditions",
        "trial types of events.tsv to lock to (default: continuous)",
        "NAME",
        **several,
    )
    add("baseline", "seconds around each event (default: -1 0)", ("FROM", "TO"), **pair)
    add("active", "seconds to compare with them (default: 0 1)", ("FROM", "TO"), **pair)
    add(
        "contrast",
        "map the power of A over that of B, through one filter; may be repeated",
        ("A", "B"),
        nargs=2,
        action="append",
        dest="contrasts",
    )
    add(
        "reject",
        "drop trials that exceed this peak-to-peak limit, as in eeg 500e-6; may be repeated",
        ("TYPE", "LIMIT"),
        nargs=2,
        action="append",
    )
    add("parcellation", "tabulate the group by these regions, such as aal", "NAME")
    add(
        "null",
        "a place to suppress, in mm; may be repeated",
        ("X", "Y", "Z"),
        nargs=3,
        type=float,
        action="append",
        dest="nulls",
    )
    add("noise", "auto, empty-room, baseline or none (default: auto)", "KIND")
    add(
        "sensors", "auto, all, meg, eeg, mag or grad (default: the data type's)", "KIND"
    )
    add("forward", "forward model; may hold {subject}, {session}, {task}, {run}", "F")
    add("trans", "head-to-MRI transform, likewise", "F")
    add(
        "subjects-dir",
        "FreeSurfer subjects (default: in derivatives/freesurfer)",
        "DIR",
    )
    add("pipeline-dir", "results of mne-bids-pipeline (default: in derivatives)", "DIR")
    add("montage", "electrode positions: a file, or a name in MNE", "M")
    parser.add_argument(
        "--mri",
        action="store_true",
        default=None,
        help="make each head from the T1 in anat",
    )
    add("config", "a TOML file of these options; flags win", "F", type=Path)
    add("scheduler", "run on the dask cluster at this address", "ADDRESS")
    add(
        "skip-bids-validator",
        "accepted; the dataset is never validated",
        action="store_true",
    )
    add("nprocs", "the same as --n-jobs", "N", type=int, dest="n_jobs")
    add("n-cpus", "likewise", "N", type=int, dest="n_jobs")
    add("dry-run", "only say what would be done", action="store_true")
