"""Ask mne-bids about coordinates, through a small clean copy of what it needs.

mne-bids cannot read sidecars that Windows or a spreadsheet has saved, and it may write
lock files beside them. So it is never pointed at the dataset itself.
"""

import json
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import mne
import mne_bids
import numpy as np

from .._linalg.types import Array


@contextmanager
def _dataset(
    names: list[str], datatype: str, montage: mne.channels.DigMontage | None = None
) -> Iterator[mne_bids.BIDSPath]:
    with tempfile.TemporaryDirectory() as root, mne.use_log_level("error"):
        path = mne_bids.BIDSPath(
            root=root,
            subject="x",
            task="rest",
            datatype=datatype,
            suffix=datatype,
            extension=".fif",
            check=False,
        )
        raw = mne.io.RawArray(
            np.zeros((len(names), 2)), mne.create_info(names, 100.0, "eeg")
        )
        raw.set_montage(montage, on_missing="ignore").save(path.mkdir().fpath)
        yield path


def trans_from_landmarks(
    fiducials: dict[str, Array], t1: Path, sidecar: dict, subject: Path
) -> mne.transforms.Transform:
    """Align the head with a FreeSurfer subject, by the landmarks of the dataset's T1."""
    montage = mne.channels.make_dig_montage(
        {"E": np.full(3, 0.05)}, **fiducials, coord_frame="head"
    )
    with _dataset(["E"], "meg", montage) as path:
        anat = path.directory.with_name("anat")
        anat.mkdir()
        shutil.copyfile(t1, anat / f"sub-x_T1w{t1.name[t1.name.index('.') :]}")
        (anat / "sub-x_T1w.json").write_text(json.dumps(sidecar))
        return mne_bids.get_head_mri_trans(
            path,
            t1_bids_path=path.copy().update(extension=None),
            fs_subject=subject.name,
            fs_subjects_dir=subject.parent,
        )
