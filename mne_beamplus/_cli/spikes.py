"""The ``spikes`` and ``demo`` commands."""

from argparse import Namespace
from pathlib import Path

import mne
import numpy as np

from .._anatomy.prepare import fits_forward, prepare_raw
from .._anatomy.subject import make_subject_forward
from .._anatomy.template import make_template_forward
from .._inputs.band import band_limits
from .._inputs.reader import Reader
from .._simulation.spikes import simulate_spikes
from .._spikes.result import SpikeScan
from .._spikes.scan import scan_spikes
from .._spikes.store import FILES, REPORT
from .._utils.files import open_recording, read_file
from .._utils.folders import check_writable, staged_folder
from .._utils.messages import logger, noting_warnings

SHOWN = ["focus", "grade", "n_spikes", "x_mm", "y_mm", "z_mm", "radius_mm", "region"]
DEMO_SEED, DEMO_SPACING = 0, 7.0


def run_spikes(args: Namespace) -> None:
    """Scan a recording."""
    _check_output(args.out, args.overwrite)
    if bool(args.subject) != bool(args.trans) or (args.subject and args.forward):
        raise ValueError(
            "Give --subject together with --trans, or else --forward, or neither."
        )
    band = tuple(args.band) if args.band else "auto"
    with noting_warnings():
        raw = read_file(open_recording, args.recording, "recording")
        # Fail on these before the head model is computed.
        band_limits(band, raw.info)
        Reader(raw).span(args.tmin, args.tmax)
        forward = noise_cov = None
        if args.forward:
            forward = read_file(
                mne.read_forward_solution, args.forward, "forward model"
            )
        if args.noise_cov:
            noise_cov = read_file(mne.read_cov, args.noise_cov, "noise covariance")
        if forward is None or args.montage or not fits_forward(raw, forward):
            labels = raw.ch_names
            raw = prepare_raw(raw, montage=args.montage)
            if noise_cov is not None:  # it may have been computed under the old labels
                renamed = dict(zip(labels, raw.ch_names, strict=True))
                for key in ("names", "bads"):
                    noise_cov[key] = [
                        renamed.get(name, name) for name in noise_cov[key]
                    ]
        if args.subject:
            forward = make_subject_forward(
                raw.info,
                args.subject,
                trans=args.trans,
                subjects_dir=args.subjects_dir,
                spacing=args.spacing,
            )
        elif forward is None:
            forward = make_template_forward(raw.info, spacing=args.spacing)
        scan = scan_spikes(
            raw,
            forward,
            noise_cov,
            band=band,
            tmin=args.tmin,
            tmax=args.tmax,
            subjects_dir=args.subjects_dir,
            n_jobs=args.n_jobs,
        )
    _write(scan, args.out, args.subjects_dir)


def run_demo(args: Namespace) -> None:
    """Scan a simulation, and compare the outcome with the truth."""
    _check_output(args.out, args.overwrite)
    logger.info(
        "Simulating 2 minutes of EEG: two foci, blinks, a heartbeat and electrode pops"
    )
    truth = simulate_spikes(rate=[12, 6], artefacts=True, seed=DEMO_SEED)
    forward = make_template_forward(truth.raw.info, spacing=DEMO_SPACING)
    scan = scan_spikes(truth.raw, forward, n_jobs=args.n_jobs)
    _write(scan, args.out)
    for pos, times in zip(truth.pos, truth.times, strict=True):
        errors = [1e3 * np.linalg.norm(focus.pos - pos) for focus in scan.foci]
        i = int(np.argmin(errors))
        marked = (abs(scan.foci[i].times[:, None] - times).min(axis=0) < 0.05).sum()
        print(
            f"Focus {i + 1} is {errors[i]:.1f} mm from a true focus, and marks {marked} of "
            f"its {len(times)} spikes."
        )


def _check_output(folder: Path, overwrite: bool) -> None:
    check_writable(folder)
    if not overwrite and folder.is_dir() and any(folder.iterdir()):
        raise FileExistsError(
            f"The output folder {folder} is not empty. Choose another, or pass --overwrite."
        )


def _write(scan: SpikeScan, folder: Path, subjects_dir: Path | None = None) -> None:
    report = scan.report(subjects_dir=subjects_dir)
    with staged_folder(folder, FILES, overwrite=True) as stage:
        scan.save(stage)
        report.save(stage / REPORT, open_browser=False, verbose="error")
    print(scan.verdict)
    table = scan.to_data_frame()
    if len(shown := table[table.grade != "unlikely"]):
        print(shown[SHOWN].round(1).to_string(index=False))
    if n_unlikely := len(table) - len(shown):
        print(f"Unlikely foci, which foci.tsv and the report list: {n_unlikely}")
    print(f"Report (for research, not diagnosis): {folder / REPORT}")
