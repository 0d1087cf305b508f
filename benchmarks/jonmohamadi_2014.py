"""Repeat Table 1 and the pass-bands of Jonmohamadi et al. (2014) on real resting EEG.

Usage: python jonmohamadi_2014.py DATA_DIR [--repeats N] [--loading X] [--report FILE]

DATA_DIR holds eegmmidb/S001R01.edf to S003R01.edf. As in the paper: three people,
64 electrodes, 1-45 Hz, a template head, eight sources from (0, -80, 0) to (0, 0, 0)
mm, and normalised gains.
"""

import argparse
from pathlib import Path

import mne
import numpy as np

import mne_beamplus as bp

METHODS = ["mv", "wnmv", "smv", "esmv", "hoc", "gsc", "gsc-rls", "sloreta", "agmn-rug"]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--repeats", type=int, default=24)
    parser.add_argument("--loading", type=float, default=0.001)
    parser.add_argument("--report", type=Path)
    args = parser.parse_args()
    mne.set_log_level("error")
    raws = [
        bp.prepare_raw(mne.io.read_raw(path, preload=True)).crop(
            0, 60, include_tmax=False
        )
        for path in sorted(args.data.glob("eegmmidb/S00[123]R01.edf"))
    ]
    raw = mne.concatenate_raws([raw.filter(1, 45) for raw in raws])
    forward = bp.make_template_forward(raw.info, spacing=7)

    # The paper loads with 0.001 of the largest eigenvalue; reg is relative to the mean.
    values = np.linalg.eigvalsh(np.cov(raw.copy().set_eeg_reference().get_data()))
    reg = args.loading * values[-1] / values.mean()
    line = np.outer(np.linspace(-0.08, 0.0, 8), [0, 1, 0])
    comparison = bp.compare_beamformers(
        raw,
        forward,
        # With the Gram matrix of its own point alone, sLORETA's filter is the gain.
        methods={name: name for name in METHODS}
        | {"one point": lambda data, gain: gain @ data},
        positions=mne.transforms.apply_trans(forward["mri_head_t"], line),
        ori=forward["mri_head_t"]["trans"][:3, 1],
        n_repeats=args.repeats,
        normalize=True,
        reg=reg,
    )
    print(f"reg = {reg:.3f}\n{comparison.summary().round(1).to_string()}")
    if args.report:
        comparison.report().save(args.report, open_browser=False, overwrite=True)


if __name__ == "__main__":
    main()
