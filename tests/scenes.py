"""Small recordings with one known source, and helpers to compare results."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from nilearn import datasets
from scipy.stats import kurtosis
from simulated.discharges import SphereHead, Waveform, add_discharges

import mne_beamplus as bp
from mne_beamplus._anatomy.grid import template_grid
from mne_beamplus._anatomy.template import TemplateHead
from mne_beamplus._simulation import signals
from mne_beamplus._simulation.background import SENSOR_NOISE, eeg_cap, meg_helmet

SFREQ, CENTRE = 250.0, np.array([0.0, 0.015, 0.05])
# Of the largest value: the rounding of a float32 sum of about a hundred products.
FLOAT32 = 100 * np.finfo(np.float32).eps


@dataclass(frozen=True)
class Scene:
    raw: mne.io.BaseRaw
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    pos: np.ndarray
    times: np.ndarray

    def but(self, **changes):
        return replace(self, **changes)

    def pick(self, picks):
        return self.but(raw=self.raw.copy().pick(picks))

    def without(self, *names):
        return self.but(raw=self.raw.copy().drop_channels(names))

    def with_data(self, data):
        return self.but(raw=mne.io.RawArray(data, self.raw.info.copy()))

    def error(self, stc):
        """Distance in mm from the map's peak to the source."""
        assert np.isfinite(stc.data).all()
        return 1e3 * np.linalg.norm(
            positions(stc, self.forward)[stc.data[:, 0].argmax()] - self.pos
        )


def positions(stc, forward):
    return np.vstack(
        [s["rr"][v] for s, v in zip(forward["src"], stc.vertices, strict=True)]
    )


def assert_same(ours, theirs, tolerance=1e-5):
    """Compare two maps or arrays, relative to the larger one's maximum."""
    ours, theirs = (x if isinstance(x, np.ndarray) else x.data for x in (ours, theirs))
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance * abs(theirs).max())


def make_scene(info, forward, field, pos, seed=0, seconds=40.0, snr=8.0):
    """Spikes of a given field, over brain and sensor noise."""
    rng, sfreq = np.random.default_rng(seed), info["sfreq"]
    n_times, gain = round(seconds * sfreq), forward["sol"]["data"]
    level = np.array([[SENSOR_NOISE[kind]] for kind in info.get_channel_types()])
    brain = np.nan_to_num(gain[:, rng.choice(gain.shape[1], 60)])
    data = level * rng.standard_normal((len(level), n_times))
    data += 4e-9 * brain @ signals.brain_noise(60, n_times, sfreq, rng)
    times = signals.random_times(round(seconds / 2.5), seconds, rng)
    field = snr * field / np.sqrt(np.mean((field / level[:, 0]) ** 2))
    data += np.outer(
        field, signals.train(signals.spike_and_wave, times, n_times, sfreq)
    )
    noise = mne.Covariance(np.diag(level[:, 0] ** 2), info.ch_names, [], [], n_times)
    return Scene(mne.io.RawArray(data, info.copy()), forward, noise, pos, times)


def sphere_model():
    return mne.make_sphere_model(CENTRE, 0.095)


def sphere_forward(info, points):
    normals = np.tile([0.0, 0.0, 1.0], (len(points), 1))
    src = mne.setup_volume_source_space(pos={"rr": points, "nn": normals})
    return mne.make_forward_solution(info, None, src, sphere_model())


def ball_grid(spacing, radius=0.065):
    axis = spacing * (np.arange(-15, 15) + 0.5)
    points = np.stack(np.meshgrid(axis, axis, axis), axis=-1).reshape(-1, 3)
    return CENTRE + points[np.linalg.norm(points, axis=1) < radius]


def sphere_scene(sfreq=SFREQ, **options):
    """78 MEG sensors and 32 electrodes on a sphere, with the source on the grid."""
    helmet = meg_helmet("neuromag", sfreq)
    triplets = [name[:-1] for name in helmet.ch_names if name.endswith("1")][::4]
    picks = [i for i, name in enumerate(helmet.ch_names) if name[:-1] in triplets]
    cap = mne.create_info(
        mne.channels.make_standard_montage("biosemi32").ch_names, sfreq, "eeg"
    )
    parts = [mne.pick_info(helmet, picks), cap.set_montage("colin27_1005")]
    raws = [mne.io.RawArray(np.zeros((part["nchan"], 1)), part) for part in parts]
    info = raws[0].add_channels(raws[1:], force_update_info=True).info
    forward = sphere_forward(info, ball_grid(0.015))
    source = np.linalg.norm(
        forward["source_rr"] - CENTRE - [0.04, 0.01, 0.025], axis=1
    ).argmin()
    field = forward["sol"]["data"][:, 3 * source : 3 * source + 3] @ [0.0, 1.0, 0.0]
    return make_scene(info, forward, field, forward["source_rr"][source], **options)


def fsaverage_spaces(subjects_dir):
    """EEG scenes on each kind of source space, with a source along its normal."""
    folder = subjects_dir / "fsaverage" / "surf"
    folder.mkdir(parents=True)
    meshes = datasets.load_fsaverage("fsaverage5")
    for name, key in (("white", "white_matter"), ("sphere", "sphere")):
        for hemi, side in (("lh", "left"), ("rh", "right")):
            mesh = meshes[key].parts[side]
            mne.write_surface(folder / f"{hemi}.{name}", mesh.coordinates, mesh.faces)
    head = TemplateHead.fit(mne.pick_info(eeg_cap(SFREQ), np.arange(0, 64, 2)))
    surface = mne.setup_source_space(
        "fsaverage", "ico2", subjects_dir=subjects_dir, add_dist=False
    )
    volume = template_grid(20.0)
    points = volume[0]["rr"][volume[0]["vertno"]]
    normals = signals.on_sphere(len(points), np.random.default_rng(0))
    discrete = mne.setup_volume_source_space("fsaverage", {"rr": points, "nn": normals})
    scenes = {}
    for src in (surface, volume, discrete, surface + volume):
        forward = head.forward(src)
        source = np.linalg.norm(forward["source_rr"] - [-0.04, 0.01, 0.08], axis=1)
        source = source[: forward["src"][0]["nuse"]].argmin()
        first = forward["src"][0]
        field = (
            forward["sol"]["data"][:, 3 * source : 3 * source + 3]
            @ first["nn"][first["vertno"][source]]
        )
        scenes[src.kind] = make_scene(
            head.info, forward, field, forward["source_rr"][source]
        )
    return scenes


def mne_outputs(raw, forward, noise_cov=None, **options):
    """The SAM outputs by MNE's route, with its filters and data covariance."""
    raw = raw.copy().load_data()
    if "eeg" in raw:
        raw.set_eeg_reference(projection=True, verbose="error")
    cov = mne.compute_raw_covariance(raw, verbose="error")
    options = {"pick_ori": "max-power", "verbose": "error"} | options
    filters = mne.beamformer.make_lcmv(
        raw.info, forward, cov, noise_cov=noise_cov, **options
    )
    return mne.beamformer.apply_lcmv_raw(raw, filters).data, filters, cov


def mne_g2(*args, **options):
    return kurtosis(mne_outputs(*args, **options)[0], axis=1)[:, None]


def marked(focus, times):
    """The share of the spikes that a focus marks."""
    return (abs(focus.times[:, None] - times).min(axis=0) < 0.03).mean()


def distance(a, b):
    return 1e3 * np.linalg.norm(np.subtract(a, b))


CLINICAL = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905


def clinical_rest(data):
    """A minute of real EEG from 19 electrodes."""
    raw = bp.prepare_raw(mne.io.read_raw(data / "eegmmidb/S001R01.edf", preload=True))
    return raw.pick(CLINICAL).crop(0, 60, include_tmax=False).set_annotations(None)


def with_spikes(raw, height=150e-6):
    """Add a left temporal focus; return the recording, its forward, the place and the times."""
    forward = bp.make_template_forward(raw.info, spacing=10)
    source = np.linalg.norm(forward["source_rr"] - [-0.05, 0.01, 0.04], axis=1).argmin()
    field, times = (
        forward["sol"]["data"][:, 3 * source],
        signals.random_times(20, 60, np.random.default_rng(0)),
    )
    course = signals.train(
        signals.spike_and_wave, times, raw.n_times, raw.info["sfreq"]
    )
    added = height * np.outer(field / abs(field).max(), course)
    return (
        mne.io.RawArray(raw.get_data() + added, raw.info),
        forward,
        forward["source_rr"][source],
        times,
    )


def with_runs(hertz, generalised, seconds=4, slow=1.0, **keywords):
    info = mne.create_info(CLINICAL, 256.0, "eeg").set_montage("colin27_1005")
    rng = np.random.default_rng(7)
    raw = bp.simulate_spikes(info, rate=0, duration=60, seed=rng).raw
    head = SphereHead(raw.info, rng)
    fields = (
        head.both_hemispheres(rng)
        if generalised
        else head.patches(rng, np.array([1, 0, 0.3]), crown=1)[1]
    )
    runs = np.array([[10], [40]]) + np.arange(0, seconds, 1 / hertz)
    add_discharges(raw, -fields, Waveform(0.05, slow=slow), runs.ravel(), 10, rng, 0.1)
    return bp.scan_spikes(
        raw, bp.make_template_forward(raw.info, spacing=12), **keywords
    ), runs
