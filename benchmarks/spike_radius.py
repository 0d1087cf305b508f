"""How often a source lies within `Focus.radius`, in the head of MNE's sample subject.

Usage: python spike_radius.py DATA [meg] [eeg] [both]

Simulated patches in that head are scanned with the template, with a subject that is made from
its coarse T1, fitted automatically or not, and with its own model. For that last one the
transform is 3 mm and 2° off. The skull that made the EEG conducts otherwise than any of them.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import mne
import nibabel
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from mne.io.constants import FIFF
from mne.transforms import Transform, apply_trans
from nibabel.affines import from_matvec
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation
from simulated.discharges import Waveform, add_discharges

import mne_beamplus as bp
from mne_beamplus._anatomy.align import fiducials_of
from mne_beamplus._anatomy.coregister import gaps_from
from mne_beamplus._anatomy.subject import head_to_mri
from mne_beamplus._forward.conductor import Conductor
from mne_beamplus._inputs.channels import sensors_header
from mne_beamplus._linalg.filters import field_along, unit_rows
from mne_beamplus._linalg.types import Array
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import MOMENT, SENSOR_NOISE

N_TRIALS, N_PATCH, N_BACKGROUND, SFREQ, SECONDS = 30, 12, 300, 200.0, 40.0


def trial(
    info: mne.Info,
    forwards: dict[str, mne.Forward],
    noise: Array,
    pos: Array,
    in_scanner: Array,
    subjects_dir: Path,
    field: Array,
    seed: int,
) -> list[dict]:
    """Scan one patch in brain noise with each head model."""
    mne.set_log_level("error")
    rng, n_times = np.random.default_rng(seed), round(SFREQ * SECONDS)
    level = np.array([[SENSOR_NOISE[kind]] for kind in info.get_channel_types()])
    data = MOMENT * noise.T @ signals.brain_noise(len(noise), n_times, SFREQ, rng)
    raw = mne.io.RawArray(data + level * rng.standard_normal(data.shape), info)
    times, waveform = (
        signals.random_times(10, SECONDS, rng),
        Waveform.draw(rng, (0.03, 0.15)),
    )
    add_discharges(
        raw, np.tile(field, (3, 1)), waveform, times, rng.uniform(5, 12), rng
    )
    rows = []
    for head, forward in forwards.items():
        scan = bp.scan_spikes(
            raw, forward, n_foci=1, n_jobs=1, subjects_dir=subjects_dir
        )
        focus = scan.foci[0]
        found = scan.to_data_frame().iloc[0, :3].to_numpy(float)
        # An MRI's coordinates are its own, whatever the head frame of the model.
        error = (
            1e3 * np.linalg.norm(focus.pos - pos)
            if head == "template"
            else np.linalg.norm(found - in_scanner)
        )
        radius = 1e3 * focus.radius
        if focus.grade == "likely":
            rows.append(
                {
                    "head": head,
                    "error": error,
                    "radius": radius,
                    "inside": error <= radius,
                }
            )
    return rows


def to_scanner(subject: Path) -> Array:
    """Return the map from a subject's surface frame to its scanner's, in metres."""
    header = nibabel.load(subject / "mri/T1.mgz").header
    matrix = header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())
    matrix[:3, 3] /= 1e3
    return matrix


def on_scalp(info: mne.Info, trans: Transform, scalp: dict, t1: Path) -> mne.Info:
    """Move the head shape onto the true head, give or take 1.5 mm along each axis.

    Under the subject's own transform, the real points at the crown lie 5 to 7 mm inside the
    scalp, and those of the nose up to 12 mm in the air. FreeSurfer's ``scalp`` has no face,
    so there the skin is where the T1 falls to half its brightness.
    """
    info, rng, image = info.copy(), np.random.default_rng(1), nibabel.load(t1)
    to_voxels = np.linalg.inv(image.header.get_vox2ras_tkr())
    for point in info["dig"]:
        if point["kind"] != FIFF.FIFFV_POINT_EXTRA:
            continue
        pos = apply_trans(trans, point["r"][None])
        if point["r"][2] > 0:
            for _ in range(3):
                pos -= gaps_from(scalp, pos) * unit_rows(pos - scalp["rr"].mean(axis=0))
        else:
            ray = pos + np.arange(0.02, -0.02, -0.0002)[:, None] * unit_rows(pos)
            voxels = apply_trans(to_voxels, 1e3 * ray).T
            brightness = map_coordinates(image.get_fdata(), voxels, order=1)
            pos = ray[[np.argmax(brightness > brightness.max() / 2)]]
        pos = apply_trans(np.linalg.inv(trans["trans"]), pos[0])
        point["r"][:] = pos + rng.normal(0, 0.0015, 3)
    return info


def measure(kind: str, sample: Path, subjects_dir: Path) -> pd.DataFrame:
    """Return the median error and radius in mm, and the share inside, for these sensors."""
    rng, real = np.random.default_rng(0), mne.io.read_info(sample / "test-ave.fif.gz")
    real = mne.pick_info(
        real, mne.pick_types(real, meg=kind != "eeg", eeg=kind != "meg")
    )
    info = sensors_header(real, SFREQ)
    if kind == "both":
        info.set_montage(None).set_montage(real.get_montage())
    elif kind == "meg":
        info.set_montage(
            mne.channels.make_dig_montage(
                **fiducials_of(real),
                coord_frame="head",
                hsp=[
                    p["r"] for p in real["dig"] if p["kind"] == FIFF.FIFFV_POINT_EXTRA
                ],
            )
        )
    else:
        info = mne.create_info(real.ch_names, SFREQ, "eeg")
        info.set_montage(real.get_montage())
    trans = head_to_mri(sample / "sample_audvis_trunc-trans.fif")
    surfaces = mne.read_bem_surfaces(sample / "sample-1280-1280-1280-bem.fif")
    surfaces[1]["sigma"] = 0.012
    head = Conductor(
        info, trans, mne.make_bem_solution(surfaces[-1:] if kind == "meg" else surfaces)
    )

    points = head.centre + signals.in_ball(20_000, 0.1, rng)
    depth = -gaps_from(surfaces[-1], apply_trans(trans, points))
    centres = points[(depth > 0.012) & (depth < 0.03) & (points[:, 2] > 0.025)][
        :N_TRIALS
    ]
    patches = np.repeat(centres, N_PATCH, axis=0) + signals.in_ball(
        N_TRIALS * N_PATCH, 0.009, rng
    )
    moments = np.repeat(
        signals.on_sphere(N_TRIALS, rng), N_PATCH, axis=0
    ) + 0.7 * signals.on_sphere(len(patches), rng)
    gain = np.nan_to_num(
        head.gain_inside(
            np.r_[patches, points[depth > 0.008][:N_BACKGROUND]], tuple(info.ch_names)
        )
    )
    fields = field_along(gain, np.r_[moments, signals.on_sphere(N_BACKGROUND, rng)])
    if len(eeg := mne.pick_types(info, eeg=True)):
        fields[:, eeg] -= fields[:, eeg].mean(axis=1, keepdims=True)

    wrong = from_matvec(
        Rotation.from_rotvec(np.radians(2) * signals.on_sphere(1, rng)[0]).as_matrix(),
        0.003 * signals.on_sphere(1, rng)[0],
    )
    off = Transform("head", "mri", trans["trans"] @ wrong)
    ours, theirs = (to_scanner(subjects_dir / name) for name in ("bare", "sample"))
    exact = Transform("head", "mri", np.linalg.solve(ours, theirs @ trans["trans"]))
    forwards = {
        "template": bp.make_template_forward(info, spacing=10),
        "bare T1": bp.make_subject_forward(
            info, "bare", subjects_dir=subjects_dir, spacing=10
        ),
        "bare T1, true trans": bp.make_subject_forward(
            info, "bare", trans=exact, subjects_dir=subjects_dir, spacing=10
        ),
        "own": bp.make_subject_forward(
            info, "sample", trans=off, subjects_dir=subjects_dir, spacing=10
        ),
    }
    if kind == "meg":
        forwards["bare T1, shape on the scalp"] = bp.make_subject_forward(
            on_scalp(info, trans, surfaces[0], sample / "T1.mgz"),
            "bare",
            subjects_dir=subjects_dir,
            spacing=10,
        )
    sums = fields[: len(patches)].reshape(N_TRIALS, N_PATCH, -1).sum(axis=1)
    in_scanner = mne.head_to_mri(centres, "sample", trans, subjects_dir, kind="ras")
    work = (
        delayed(trial)(
            info,
            forwards,
            fields[len(patches) :],
            centres[i],
            in_scanner[i],
            subjects_dir,
            sums[i],
            i,
        )
        for i in range(N_TRIALS)
    )
    table = pd.DataFrame([row for rows in Parallel(-1)(work) for row in rows])
    return table.groupby("head").agg(
        n=("error", "size"),
        error=("error", "median"),
        radius=("radius", "median"),
        inside=("inside", "mean"),
    )


def main() -> None:
    """Print a table for MEG, one for EEG and one for both."""
    mne.set_log_level("error")
    sample = Path(sys.argv[1], "meg_sample")
    with tempfile.TemporaryDirectory() as root:
        for name, folder in {
            "T1.mgz": "mri",
            "sample-1280-bem-sol.fif": "bem",
            "sample-1280-1280-1280-bem.fif": "bem",
        }.items():
            Path(root, "sample", folder).mkdir(parents=True, exist_ok=True)
            shutil.copyfile(sample / name, Path(root, "sample", folder, name))
        bp.make_subject(sample / "T1.mgz", "bare", subjects_dir=root)
        for kind in sys.argv[2:] or ("meg", "eeg", "both"):
            print(kind.upper(), measure(kind, sample, Path(root)).round(2), sep="\n")


if __name__ == "__main__":
    main()
