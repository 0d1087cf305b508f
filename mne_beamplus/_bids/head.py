"""Choose a recording's head model, and compute each geometry's forward model once."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import mne
from mne_bids import BIDSPath, get_entities_from_fname

from .._anatomy.align import fiducials_of
from .._anatomy.grid import check_spacing, with_labels, write_bare
from .._anatomy.mri.make import keep_subject, kept_folder
from .._anatomy.subject import (
    ANATOMY_FILES,
    find_bem,
    head_to_mri,
    make_subject_forward,
    no_bem,
    placed_sensors,
)
from .._anatomy.template import TemplateHead, template_sources
from .._anatomy.template_bem import CACHE_VERSION, standard_to_template
from .._forward.sources import Sources
from .._linalg.types import Array
from .._utils.files import read_file
from .._utils.folders import clear_scratch, replacing
from .._utils.messages import warn
from .._utils.text import fif_name
from .coordinates import trans_from_landmarks
from .layout import FORWARDS, digest, stamp
from .options import Options
from .sidecars import read_inherited, reading, sidecars_of

LANDMARKS = "AnatomicalLandmarkCoordinates"


@dataclass(frozen=True)
class HeadSource:
    """Where a forward model comes from."""

    kind: str  # in words, for the sidecar
    files: list[Path]
    subject: Path | None  # the person's FreeSurfer folder
    given: Path | None = None  # a finished forward model
    make: Callable[[mne.Info, Any], mne.Forward] | None = None
    mri: Path | None = None  # the bare T1 from which ``subject`` is made

    def forward(
        self, info: mne.Info, spacing: float | str, output: Path
    ) -> tuple[mne.Forward, Path]:
        """Return the forward model and its file, which recordings of one geometry share."""
        if self.mri and self.subject:
            keep_subject(self.mri, self.subject)
        path = self.given
        if path is None:
            assert self.make is not None
            if not isinstance(spacing, str):
                check_spacing(spacing, info["nchan"])
            elif self.subject:
                raise ValueError(
                    f"spacing={spacing!r} is for the template, and this head is {self.kind}. "
                    "Give a spacing in mm, or a forward model on the person's cortex."
                )
            info = placed_sensors(info)
            info["bads"] = []
            sensors = [
                [
                    fif_name(ch["ch_name"]),
                    int(ch["coil_type"]),
                    ch["loc"].round(7).tolist(),
                ]
                for ch in info["chs"]
            ]
            meg = {"mag", "grad"} & set(info.get_channel_types())
            place = info["dev_head_t"]["trans"].round(7).tolist() if meg else None
            key = [
                self.kind,
                [stamp(f) for f in self.files],
                sensors,
                place,
                [point["r"].round(7).tolist() for point in info["dig"] or []],
                spacing,
            ]
            path = (
                output
                / FORWARDS
                / f"desc-{digest([key, CACHE_VERSION, mne.__version__])[:16]}_fwd.fif"
            )
            if path.exists():
                clear_scratch(path)
            else:
                forward = self.make(info, spacing)
                with replacing(path, shared=True) as scratch:
                    write_bare(scratch, forward)
        forward = _read_forward(path, path.stat().st_mtime_ns)
        return with_labels(forward, info.ch_names), path

    def to_template(self, sources: Sources) -> tuple[Array, str]:
        """Return the map from the head frame to MNI305, in metres, and how it was had."""
        if sources.subject == "fsaverage":
            return sources.head_to_mri, "identity"
        if self.subject and (self.subject / "mri/transforms/talairach.xfm").is_file():
            to_mni = mne.read_talxfm(
                self.subject.name, self.subject.parent, verbose="error"
            )
            return to_mni["trans"] @ sources.head_to_mri, "talairach.xfm"
        return standard_to_template(), "fiducials, without scaling"


@lru_cache(maxsize=1)
def _read_forward(path: Path, changed: int) -> mne.Forward:
    return read_file(mne.read_forward_solution, path, "forward model")


def choose_head(path: BIDSPath, info: mne.Info, options: Options) -> HeadSource:
    """Take the best at hand: the user's files, FreeSurfer, mne-bids-pipeline, the template."""
    subject = _freesurfer_subject(path, options)
    anatomy = (
        [subject / n for n in ANATOMY_FILES if (subject / n).is_file()]
        if subject
        else []
    )
    if options.forward:
        given = _fill(options.forward, path, "forward")
        return HeadSource("the user's forward model", [given, *anatomy], subject, given)
    trans_file = _fill(options.trans, path, "trans") if options.trans else None
    n_layers = 3 if "eeg" in info.get_channel_types() else 1
    is_usable = subject is not None and find_bem(subject, n_layers)
    if options.mri and not (is_usable and (trans_file or _landmark_files(path, info))):
        if images := _t1_images(path):
            return _from_bare_mri(images[0], trans_file)
        warn(f"sub-{path.subject} has no T1w image in anat, so no MRI is used.")
    t1 = None if subject is None or trans_file else _landmark_files(path, info)
    if subject is not None and not (trans_file or t1):
        warn(
            "The MRI is not used, as the T1's landmarks or the recording's fiducials are "
            "missing."
        )
    if subject is None and options.subjects_dir:
        warn(f"subjects_dir has no subject for sub-{path.subject}, so no MRI is used.")
    if subject is not None and (trans_file or t1):
        if bem := find_bem(subject, n_layers):
            return _individual(subject, bem, trans_file, t1, anatomy, path.session)
        cause = no_bem(subject)
        if trans_file:
            raise FileNotFoundError(cause)
        warn(f"The MRI is not used: {cause}")
    if trans_file is None and (given_by_pipeline := _pipeline_forward(path, options)):
        return HeadSource(
            "mne-bids-pipeline's forward model",
            [given_by_pipeline, *anatomy],
            subject,
            given_by_pipeline,
        )

    def make(info: mne.Info, spacing: float | str) -> mne.Forward:
        head = TemplateHead.fit(info, head_to_mri(trans_file) if trans_file else None)
        return head.forward_on(template_sources(spacing))

    files = [trans_file] if trans_file else []
    return HeadSource(
        "template (fsaverage)" + (", with the user's trans" if trans_file else ""),
        files,
        None,
        make=make,
    )


def _fill(pattern: str, path: BIDSPath, name: str) -> Path:
    try:
        file = Path(
            pattern.format_map(
                {key: value or "" for key, value in path.entities.items()}
            )
        )
    except (KeyError, ValueError) as error:
        raise ValueError(
            f"The pattern for {name} may hold {{subject}}, {{session}}, {{task}} and "
            f"{{run}}; got {pattern}."
        ) from error
    if not file.is_file():
        raise FileNotFoundError(
            f"The {name} file {file} does not exist. Check the pattern."
        )
    return file


def _freesurfer_subject(path: BIDSPath, options: Options) -> Path | None:
    default = Path(path.root, "derivatives", "freesurfer")
    folders = (
        [Path(options.subjects_dir)]
        if options.subjects_dir
        else [default / "subjects", default]
    )
    names = [
        f"sub-{path.subject}_ses-{path.session}",
        f"sub-{path.subject}",
        path.subject,
    ]
    # FreeSurfer's folder may be named for the session of the MRI.
    names += [image.name.partition("_T1w")[0] for image in _t1_images(path)]
    found = [folder / name for folder in folders for name in names]
    found += [
        one for f in folders for one in sorted(f.glob(f"sub-{path.subject}_ses-*"))
    ]
    return next(
        (subject for subject in found if (subject / "mri" / "T1.mgz").is_file()), None
    )


def _t1_images(path: BIDSPath) -> list[Path]:
    """List a person's T1 images, those of the recording's session first."""
    visit = Path(path.directory).parent
    person = Path(path.root, f"sub-{path.subject}")
    return [
        *sorted(visit.glob("anat/sub-*_T1w.nii*")),
        *sorted(person.glob("**/anat/sub-*_T1w.nii*")),
    ]


def _from_bare_mri(mri: Path, trans_file: Path | None) -> HeadSource:
    """Keep the subject in the user's cache, since it holds the face."""
    folder = kept_folder(mri)

    def make(info: mne.Info, spacing: float) -> mne.Forward:
        return make_subject_forward(
            info,
            folder.name,
            trans=trans_file or "auto",
            subjects_dir=folder.parent,
            spacing=spacing,
        )

    files = [mri, trans_file] if trans_file else [mri]
    return HeadSource(f"the T1 {mri.name}", files, folder, make=make, mri=mri)


def _landmark_files(path: BIDSPath, info: mne.Info) -> list[Path] | None:
    """Return a T1 with landmarks, and its sidecars, if the recording has fiducials too."""
    for image in _t1_images(path) if fiducials_of(info) else []:
        sidecars = sidecars_of(image.parent, image.name, Path(path.root), "T1w.json")
        if _landmarks(sidecars, path.session)[LANDMARKS]:
            return [image, *sidecars]
    return None


def _landmarks(sidecars: list[Path], session: str | None) -> dict[str, Any]:
    """Read a T1's sidecar. Landmarks that are named for the session win over plain ones."""
    content = read_inherited(sidecars)
    given = content.get(LANDMARKS) or {}
    for ending in (f"_ses-{session}", f"-{session}", f"_{session}", f"-ses-{session}"):
        if own := {
            n.removesuffix(ending): x for n, x in given.items() if n.endswith(ending)
        }:
            return content | {LANDMARKS: own}
    plain = {name: x for name, x in given.items() if not re.search("[-_]", name)}
    return content | {LANDMARKS: plain}


def _individual(
    subject: Path,
    bem_files: list[Path],
    trans_file: Path | None,
    t1: list[Path] | None,
    more: list[Path],
    session: str | None,
) -> HeadSource:
    mri = subject / "mri" / "T1.mgz"

    def make(info: mne.Info, spacing: float) -> mne.Forward:
        trans = trans_file
        if t1 is not None:
            with reading(t1[-1]):
                trans = trans_from_landmarks(
                    fiducials_of(info), t1[0], _landmarks(t1[1:], session), subject
                )
        return make_subject_forward(
            info,
            subject.name,
            trans=trans,
            subjects_dir=subject.parent,
            spacing=spacing,
        )

    aligned = "the dataset's landmarks" if t1 else "the user's trans"
    files = [mri, *bem_files, *(t1 or ()), *([trans_file] if trans_file else []), *more]
    return HeadSource(
        f"FreeSurfer subject {subject.name}, with {aligned}", files, subject, make=make
    )


def _pipeline_forward(path: BIDSPath, options: Options) -> Path | None:
    root = Path(
        options.pipeline_dir or Path(path.root, "derivatives", "mne-bids-pipeline")
    )
    if isinstance(options.spacing, str) and not options.pipeline_dir:
        return None  # the template's cortex was asked for
    folder = root / Path(path.directory).relative_to(path.root)
    for file in sorted(folder.glob("sub-*_fwd.fif"), key=lambda file: -len(file.name)):
        entities = get_entities_from_fname(file.name, on_error="ignore")
        if all(
            entities[key] in (None, path.entities[key])
            for key in ("task", "acquisition", "run")
        ):
            return file
    return None
