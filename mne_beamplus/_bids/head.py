"""Choose a recording's head model, and compute each geometry's forward model once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne_bids import BIDSPath, get_entities_from_fname

from .._anatomy.grid import check_spacing, template_grid
from .._anatomy.template import TemplateHead, placed_sensors
from .._anatomy.template_bem import CACHE_VERSION, fsaverage_file, users_fsaverage
from .._forward.conductor import Conductor
from .._forward.sources import Sources
from .._linalg.types import Array
from .._utils.files import read_file
from .._utils.messages import warn
from .coordinates import trans_from_landmarks
from .layout import FORWARDS, clear_scratch, digest, replacing, stamp
from .options import Options
from .sidecars import read_json, reading


@dataclass(frozen=True)
class HeadSource:
    """Where a forward model comes from."""

    kind: str  # in words, for the sidecar
    files: list[Path]
    subject: Path | None  # the person's FreeSurfer folder
    given: Path | None = None  # a finished forward model
    make: Callable[[mne.Info, float], mne.Forward] | None = None

    def forward(
        self, info: mne.Info, spacing: float, output: Path
    ) -> tuple[mne.Forward, Path]:
        """Return the forward model and its file, which recordings of one geometry share."""
        path = self.given
        if path is None:
            assert self.make is not None
            check_spacing(spacing, info["nchan"])
            info = placed_sensors(info)
            info["bads"] = []
            sensors = [
                [ch["ch_name"], int(ch["coil_type"]), ch["loc"].round(7).tolist()]
                for ch in info["chs"]
            ]
            meg = "mag" in info or "grad" in info
            place = info["dev_head_t"]["trans"].round(7).tolist() if meg else None
            key = [
                self.kind,
                [stamp(f) for f in self.files],
                sensors,
                place,
                _fiducials(info),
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
                with replacing(path) as scratch:
                    mne.write_forward_solution(scratch, forward, verbose="error")
        return _read_forward(path, path.stat().st_mtime_ns), path

    def to_template(self, sources: Sources) -> tuple[Array, str]:
        """Return the map from the head frame to MNI305, in metres, and how it was had."""
        if sources.subject == "fsaverage":
            return sources.head_to_mri, "identity"
        if self.subject and (self.subject / "mri/transforms/talairach.xfm").is_file():
            to_mni = mne.read_talxfm(
                self.subject.name, self.subject.parent, verbose="error"
            )
            return to_mni["trans"] @ sources.head_to_mri, "talairach.xfm"
        return mne.read_trans(fsaverage_file("trans"), verbose="error")[
            "trans"
        ], "fiducials, without scaling"


@lru_cache(maxsize=1)
def _read_forward(path: Path, changed: int) -> mne.Forward:
    return read_file(mne.read_forward_solution, path, "forward model")


def choose_head(path: BIDSPath, info: mne.Info, options: Options) -> HeadSource:
    """Take the best at hand: the user's files, FreeSurfer, mne-bids-pipeline, the template."""
    subject = _freesurfer_subject(path, options)
    talairach = (
        [] if subject is None else list(subject.glob("mri/transforms/talairach.xfm"))
    )
    if options.forward:
        given = _fill(options.forward, path, "forward")
        return HeadSource(
            "the user's forward model", [given, *talairach], subject, given
        )
    trans_file = _fill(options.trans, path, "trans") if options.trans else None
    t1 = None if subject is None or trans_file else _t1_with_landmarks(path, info)
    if subject is not None and (trans_file or t1):
        if bem := _find_bem(subject, 3 if "eeg" in info else 1):
            return _individual(subject, bem, trans_file, t1, talairach)
        cause = f"{subject} has no BEM for these sensors. Make one with `mne watershed_bem`."
        if trans_file:
            raise FileNotFoundError(cause)
        warn(f"The MRI is not used: {cause}")
    if trans_file is None and (given_by_pipeline := _pipeline_forward(path, options)):
        return HeadSource(
            "mne-bids-pipeline's forward model",
            [given_by_pipeline, *talairach],
            subject,
            given_by_pipeline,
        )

    def make(info: mne.Info, spacing: float) -> mne.Forward:
        head = TemplateHead.fit(info)
        head = replace(head, trans=_read_trans(trans_file)) if trans_file else head
        return head.forward(template_grid(spacing))

    files = [
        file
        for file in (trans_file, users_fsaverage() if "eeg" in info else None)
        if file
    ]
    return HeadSource(
        "template (fsaverage)" + ", with the user's trans" * bool(trans_file),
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


def _read_trans(file: Path) -> mne.transforms.Transform:
    trans = read_file(mne.read_trans, file, "trans file")
    return (
        trans
        if trans["from"] == FIFF.FIFFV_COORD_HEAD
        else mne.transforms.invert_transform(trans)
    )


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
    found = (folder / name for folder in folders for name in names)
    return next(
        (subject for subject in found if (subject / "mri" / "T1.mgz").is_file()), None
    )


def _fiducials(info: mne.Info) -> dict[str, list[float]]:
    names = {
        FIFF.FIFFV_POINT_NASION: "nasion",
        FIFF.FIFFV_POINT_LPA: "lpa",
        FIFF.FIFFV_POINT_RPA: "rpa",
    }
    points = [p for p in info["dig"] or [] if p["kind"] == FIFF.FIFFV_POINT_CARDINAL]
    return {
        names[p["ident"]]: p["r"].astype(float).round(7).tolist()
        for p in points
        if p["ident"] in names
    }


def _t1_with_landmarks(path: BIDSPath, info: mne.Info) -> tuple[Path, Path] | None:
    """Return the image and its sidecar, of the same session if there is one."""
    visit, person = Path(path.directory).parent, Path(path.root, f"sub-{path.subject}")
    for image in (
        *sorted(visit.glob("anat/*_T1w.nii*")),
        *sorted(person.glob("**/anat/*_T1w.nii*")),
    ):
        sidecar = image.with_name(image.name.split(".")[0] + ".json")
        if sidecar.is_file() and "AnatomicalLandmarkCoordinates" in read_json(sidecar):
            if len(_fiducials(info)) == 3:
                return image, sidecar
            break
    warn(
        "The MRI is not used, as the T1's landmarks or the recording's fiducials are missing."
    )
    return None


def _find_bem(subject: Path, n_layers: int) -> list[Path]:
    """Return a solution, else a model, else surfaces; the finest with enough layers."""
    for pattern in ("*-bem-sol.fif", "*-bem.fif"):
        options = []
        for file in sorted((subject / "bem").glob(pattern)):
            surfaces = read_file(mne.read_bem_surfaces, file, "BEM")
            if len(surfaces) >= n_layers:
                options.append((len(surfaces), -surfaces[-1]["ntri"], file))
        if options:
            return [min(options)[2]]
    names = ("inner_skull", "outer_skull", "outer_skin")[:n_layers]
    files = [subject / "bem" / f"{name}.surf" for name in names]
    return files if all(file.is_file() for file in files) else []


def _individual(
    subject: Path,
    bem_files: list[Path],
    trans_file: Path | None,
    t1: tuple[Path, Path] | None,
    more: list[Path],
) -> HeadSource:
    mri = subject / "mri" / "T1.mgz"

    def make(info: mne.Info, spacing: float) -> mne.Forward:
        if t1 is None:
            assert trans_file is not None
            trans = _read_trans(trans_file)
        else:
            marks = {name: np.array(pos) for name, pos in _fiducials(info).items()}
            with reading(t1[1]):
                trans = trans_from_landmarks(marks, t1[0], read_json(t1[1]), subject)
        if bem_files[0].name.endswith("-sol.fif"):
            bem = mne.read_bem_solution(bem_files[0])
        elif bem_files[0].suffix == ".fif":
            bem = mne.make_bem_solution(mne.read_bem_surfaces(bem_files[0]))
        else:
            layers = (0.3, 0.006, 0.3)[: len(bem_files)]
            bem = mne.make_bem_solution(
                mne.make_bem_model(subject.name, 4, layers, subject.parent)
            )
        src = mne.setup_volume_source_space(
            subject.name,
            spacing,
            mri=mri,
            bem=bem,
            subjects_dir=subject.parent,
            add_interpolator=False,
        )
        return Conductor(info, trans, bem).forward(src)

    aligned = "the dataset's landmarks" if t1 else "the user's trans"
    files = [mri, *bem_files, *(t1 or ()), *([trans_file] if trans_file else []), *more]
    return HeadSource(
        f"FreeSurfer subject {subject.name}, with {aligned}", files, subject, make=make
    )


def _pipeline_forward(path: BIDSPath, options: Options) -> Path | None:
    root = Path(
        options.pipeline_dir or Path(path.root, "derivatives", "mne-bids-pipeline")
    )
    folder = root / Path(path.directory).relative_to(path.root)
    for file in sorted(folder.glob("*_fwd.fif"), key=lambda file: -len(file.name)):
        entities = get_entities_from_fname(file.name, on_error="ignore")
        if all(
            entities[key] in (None, path.entities[key])
            for key in ("task", "acquisition", "run")
        ):
            return file
    return None
