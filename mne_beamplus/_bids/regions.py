"""Each participant's value in each region of a parcellation."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from .._anatomy.atlas import Atlas
from .._anatomy.cortex import HEMISPHERES
from .._linalg.types import Array
from .._utils.messages import listing
from .group_maps import Space, Stack
from .records import label_of


def region_rows(
    stacks: dict[str, Stack], parcellation: str, subjects_dir: str | None
) -> list[dict[str, Any]]:
    """Return a row for each map, participant and region, as R and pandas like them."""
    rows = []
    for stack in stacks.values():
        regions = _regions(stack.space, parcellation, subjects_dir)
        values = stack.values(log=False)
        logs = (
            stack.values(log=True) if stack.is_ratio else np.full_like(values, np.nan)
        )
        for i, participant in enumerate(stack.participants):
            for name, members in regions.items():
                if len(known := members[np.isfinite(values[i, members])]):
                    rows.append(
                        {
                            "participant_id": f"sub-{participant}",
                            "task": stack.task,
                            "datatype": stack.datatype,
                            "model": label_of(stack.about["Method"]),
                            "desc": stack.about["Label"],
                            "region": name,
                            "n_sources": len(known),
                            "value": values[i, known].mean(),
                            "log_ratio": logs[i, known].mean(),
                        }
                    )
    return rows


def _regions(space: Space, name: str, subjects_dir: str | None) -> dict[str, Array]:
    """Index each region's sources."""
    sources = space.sources
    if name.lower() == "aal":
        atlas = Atlas.of_template(np.eye(4))
        parts = [(atlas, sources.positions)]
        if space.is_cortex:
            halves = np.split(sources.positions, [len(sources.vertices[0])])
            atlases = map(atlas.of_cortex, HEMISPHERES.values())
            parts = list(zip(atlases, halves, strict=True))
        names = np.array(
            [x or "" for one, points in parts for x in one.names_at(points)]
        )
        return {str(x): np.flatnonzero(names == x) for x in np.unique(names) if x}
    root = Path(subjects_dir or mne.get_config("SUBJECTS_DIR") or ".")
    held = [path.name[3:-6] for path in sorted(root.glob("fsaverage/label/lh.*.annot"))]
    if name not in held or not space.is_cortex:
        raise ValueError(
            f"The parcellation {name!r} cannot be used. 'aal' suits all maps. For maps on the "
            f"template's cortex, the fsaverage of subjects_dir has: {listing(held) or 'none'}."
        )
    labels = mne.read_labels_from_annot(
        "fsaverage", name, subjects_dir=root, verbose="error"
    )
    left, right = sources.vertices
    return {
        label.name: np.flatnonzero(np.isin(left, label.vertices))
        if label.hemi == "lh"
        else len(left) + np.flatnonzero(np.isin(right, label.vertices))
        for label in labels
    }
