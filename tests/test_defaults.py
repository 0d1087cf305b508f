"""Every estimator at its default arguments, on known sources in background."""

from itertools import chain

import mne
import numpy as np
import pytest
from scenes import CENTRE, CLINICAL, ball_grid, distance, sphere_forward, sphere_model

import mne_beamplus as bp
from mne_beamplus._simulation import signals

MOMENT, PLACE = 3e-7, CENTRE + np.array([0.03, 0.0, 0.03])


@pytest.fixture(scope="module")
def people(data):
    """Half a minute of three people's EEG, with their own trusted electrodes."""
    found = []
    for i in (1, 2, 3):
        raw = bp.prepare_raw(
            mne.io.read_raw(data / f"eegmmidb/S00{i}R01.edf", preload=True)
        )
        raw.filter(1, None).crop(0, 30, include_tmax=False)
        found.append(raw.set_annotations(mne.Annotations(0, 30, "TRUSTED")))
    return found


def gain_at(info, points):
    """Return (n, 3, n_channels), against the average for EEG."""
    gain = (
        sphere_forward(info, points)["sol"]["data"]
        .astype(float)
        .T.reshape(len(points), 3, -1)
    )
    return gain - gain.mean(axis=2, keepdims=True) * ("eeg" in info.get_channel_types())


def plus(raw, field, course):
    return raw.copy().apply_function(
        lambda x: x + np.outer(field, course), channel_wise=False
    )


def covariance(raw):
    return mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], raw.n_times - 1)


@pytest.mark.parametrize("kind", ["eeg", "meg"])
def test_position_amplitude_and_unit(people, meg, kind):
    rest = people[0]
    if kind == "meg":  # no long real MEG is at hand
        rest = bp.simulate_spikes(meg.raw.info, rate=0, duration=30, seed=0).raw.pick(
            "meg"
        )
    info, ori = rest.info, np.array([0.0, 1.0, 0.0])
    grid = ball_grid(0.015)
    forward, at = (
        sphere_forward(info, grid),
        np.linalg.norm(grid - PLACE, axis=1).argmin(),
    )
    envelope = np.sin(np.pi * rest.times / 3) ** 4
    course = MOMENT * np.sin(2 * np.pi * 14 * rest.times) * envelope
    field = ori @ gain_at(info, grid[[at]])[0]
    raw, noise, one = (
        plus(rest, field, course),
        covariance(rest),
        sphere_forward(info, grid[[at]]),
    )

    def gain(stc):
        rows = stc.data.reshape(-1, len(course))
        return np.linalg.norm(rows @ course) / (course @ course)

    def filtered(method):
        return bp.apply_beamformer(
            raw, bp.make_beamformer(info, one, covariance(raw), method=method)
        )

    courses = {method: filtered(method) for method in ("mv", "esmv", "quiescent")}
    far = grid[[np.linalg.norm(grid - PLACE, axis=1).argmax()]]
    courses["stft_mvdr"] = bp.stft_mvdr(raw, one)
    courses["pd"] = bp.pd_beamformer(raw, one, output="time-series")
    courses["gsc"] = bp.gsc(raw, one)
    gains = {name: gain(stc) for name, stc in courses.items()}
    md = bp.md_beamformer(
        raw,
        sphere_forward(info, np.r_[grid[[at]], far]),
        nulls=far,
        output="time-series",
    )
    gains["md"] = abs(md.data[0] @ course) / (course @ course)
    live = bp.StreamingMVDR(info, one)
    pushed = np.concatenate([live.push(raw.get_data()), live.flush()], axis=2)
    gains["live"] = np.linalg.norm(pushed[0] @ course) / (course @ course)
    power = [
        bp.band_power(x, one, bands={"own": (8, 20)})["own"].data.mean()
        for x in (rest, raw)
    ]
    gains["band_power"] = np.sqrt((power[1] - power[0]) / course.var())
    spectra = bp.source_spectra(raw, one)  # a sinusoid has half its amplitude there
    top = max(
        np.linalg.norm(stc.data[0], axis=0).max()
        for f, stc in spectra.items()
        if 10 < f < 18
    )
    gains["source_spectra"] = top / (MOMENT / 2)
    assert gains == pytest.approx(dict.fromkeys(gains, 1), abs=0.3)
    amplitudes, density = bp.source_density(raw, forward, pos=grid[at])
    assert np.cov(amplitudes, aweights=density, ddof=0) == pytest.approx(
        course.var(), rel=0.35
    )

    def power_map(method):
        filters = bp.make_beamformer(
            info, forward, covariance(raw), noise, method=method
        )
        return bp.apply_beamformer(covariance(raw), filters)

    # The mean of 25 trials, each at the top of the envelope.
    starts = np.random.default_rng(0).integers(0, rest.n_times - 60, 25)
    wave = MOMENT / 3 * np.hanning(60)
    trials = np.mean([rest.get_data(start=i, stop=i + 60) for i in starts], axis=0)
    evoked = mne.EvokedArray(trials + np.outer(field, wave), info, nave=25)
    times = signals.random_times(8, rest.times[-1], np.random.default_rng(0))
    spikes = signals.train(signals.spike_and_wave, times, rest.n_times, info["sfreq"])
    spiky = plus(rest, field, 2 * MOMENT * spikes)
    focus = bp.scan_spikes(spiky, forward).foci[0]
    assert distance(focus.pos, grid[at]) < 10
    assert focus.amplitude == pytest.approx(2 * MOMENT, rel=0.3)
    # The methods that do not adapt to a covariance need a clearer response. In this
    # background, sLORETA also needs more than its default loading, as MNE's own does.
    peak = mne.EvokedArray(trials[:, :1] + MOMENT * field[:, None], info, nave=25)
    sloreta = bp.make_beamformer(
        info, forward, None, noise, method="sloreta", pick_ori=None, reg=0.3
    )
    maps = {
        **{method: power_map(method) for method in ("wnmv", "nai", "array-gain")},
        "md": bp.md_beamformer(raw, forward, noise, nulls=far),
        "sloreta": bp.apply_beamformer(peak, sloreta),
        "scan_dipole": bp.scan_dipole(evoked, forward, noise),
        "agmn_rug": bp.agmn_rug(peak, forward, noise),
        "sam_kurtosis": bp.sam_kurtosis(spiky, forward),
        "pd": bp.pd_beamformer(raw, forward, noise),
        "music": bp.music(evoked, forward, noise),
    }
    errors = {
        name: distance(grid[stc.data[:, 0].argmax()], grid[at])
        for name, stc in maps.items()
    }
    assert max(errors.values()) < 16, errors
    dipole = bp.fit_dipoles(evoked, forward, noise)[0]
    # The background sets this error: over 20 draws of the trials, its RMS is 5 mm for MEG and
    # 7 mm for EEG. So we must do as well as MNE does when it is told the time course.
    matched = mne.EvokedArray(evoked.data @ wave[:, None] / wave.sum(), info, nave=25)
    peer = mne.fit_dipole(matched, noise, sphere_model(), verbose="error")[0]
    error = distance(dipole.pos[0], grid[at])
    assert error < min(distance(peer.pos[0], grid[at]) + 1, 10)
    assert abs(dipole.amplitude[25:35]).mean() == pytest.approx(
        wave[25:35].mean(), rel=0.25
    )
    # A response five times as large leaves little but the fit's own error.
    clear = mne.EvokedArray(trials + 5 * np.outer(field, wave), info, nave=25)
    assert distance(bp.fit_dipoles(clear, forward, noise)[0].pos[0], grid[at]) < 2


def scenes(people, n, largest):
    """Yield a background, a forward of one point, and a source up to 3 mm from it."""
    rng = np.random.default_rng(1)
    points = CENTRE + signals.on_sphere(n, rng) * rng.uniform(0.02, 0.055, (n, 1))
    true = points + signals.in_ball(n, 0.003, rng)
    for i in range(6):
        raw = people[i % 3].copy().pick(CLINICAL if i % 2 else "eeg").crop(0, 12)
        forward = sphere_forward(raw.info, points[i::6])
        for row, gain in enumerate(gain_at(raw.info, true[i::6])):
            ori, size = signals.on_sphere(1, rng)[0], rng.uniform(50e-9, largest)
            course = size * np.sin(2 * np.pi * rng.uniform(4, 40) * raw.times)
            label = mne.Label([row], hemi="lh")
            yield raw, forward, label, ori, ori @ gain, course


def test_mvdr_keeps_its_source(people):
    gains = [
        ori
        @ bp.stft_mvdr(plus(raw, field, course), forward, label=label).data[0]
        @ course
        / (course @ course)
        for raw, forward, label, ori, field, course in scenes(people, 54, 500e-9)
    ]
    assert 0.8 < np.median(gains) < 1.1


def test_mvdr_rejects_an_interferer(people):
    raw, points = people[1], np.array([PLACE, CENTRE + np.array([-0.03, 0.02, 0.02])])
    course = 5e-7 * np.sin(2 * np.pi * 23 * raw.times)
    loud, forward = (
        plus(raw, gain_at(raw.info, points)[1, 2], course),
        sphere_forward(raw.info, points[:1]),
    )
    adaptive, quiescent = (
        np.linalg.norm(bp.stft_mvdr(loud, forward, weights=kind).data[0] @ course)
        for kind in ("mvdr", "quiescent")
    )
    assert adaptive < 0.5 * quiescent


def test_esmv_is_never_much_worse_than_mv(people):
    better = []
    for raw, forward, label, _, field, course in chain(
        scenes(people, 54, 5e-7), scenes(people, 30, 3e-6)
    ):
        cov, unit = (
            covariance(plus(raw, field, course)),
            mne.EvokedArray(np.eye(len(field)), raw.info),
        )
        weights = [
            bp.apply_beamformer(
                unit, bp.make_beamformer(raw.info, forward, cov, method=m, label=label)
            ).data[0]
            for m in ("esmv", "mv")
        ]
        esmv, mv = ((w @ field) ** 2 / np.var(w @ raw.get_data()) for w in weights)
        better.append((course.max(), 10 * np.log10(esmv / mv)))
    size, decibels = np.transpose(better)
    assert decibels[size < 5e-7].min() > -1
    assert decibels.max() > 2


@pytest.mark.parametrize("kind", ["white", "low-passed", "real"])
def test_limits_match_monte_carlo(people, kind):
    rest, rng = people[0].copy(), np.random.default_rng(0)
    if kind != "real":
        info = mne.create_info(rest.ch_names, 160, "eeg").set_montage(
            rest.get_montage()
        )
        rest = mne.io.RawArray(1e-5 * rng.standard_normal((64, 4800)), info)
    if kind == "low-passed":
        rest.filter(None, 20)
    noise, forward = (
        covariance(rest),
        sphere_forward(rest.info, PLACE + ball_grid(0.006, 0.02) - CENTRE),
    )
    if kind != "real":
        noise = mne.make_ad_hoc_cov(rest.info, {"eeg": rest.get_data().std()})
    wave, field = 4e-7 * np.hanning(40), gain_at(rest.info, PLACE[None])[0, 1]
    fits = [
        bp.fit_dipoles(
            mne.EvokedArray(piece + np.outer(field, wave), rest.info),
            forward,
            noise,
            n_dipoles=1,
            model="fixed",
        )[0]
        for piece in np.hsplit(rest.get_data(), 120)[::2]
    ]
    scatter = np.sqrt(np.mean([np.sum((fit.pos[0] - PLACE) ** 2) for fit in fits]))
    limits = [
        np.linalg.norm([fit.conf[k][20] for k in ("long", "trans", "depth")]) / 1.96
        for fit in fits
    ]
    truth = mne.Dipole(
        np.arange(40) / 160, [PLACE] * 40, wave, [[0, 1, 0]] * 40, np.zeros(40)
    )
    assert np.median(limits) == pytest.approx(scatter, rel=0.3)
    for background in (rest, mne.make_fixed_length_epochs(rest, 1.0)):
        bound = bp.crlb(truth, forward, noise, background=background).rms[0]
        assert bound == pytest.approx(scatter, rel=0.3)
    with pytest.raises(ValueError, match="holds 4 clean pieces"):
        bp.crlb(truth, forward, noise, background=rest.copy().crop(0, 1))
    if kind == "real":  # a header does not tell the spectrum of real background
        with pytest.warns(RuntimeWarning, match="independent.*as background"):
            bp.crlb(truth, forward, noise, info=rest.info)
    else:
        bound = bp.crlb(truth, forward, noise, info=rest.info).rms[0]
        assert bound == pytest.approx(scatter, rel=0.3)


def test_meg_in_a_bem_gives_no_huge_moment(auditory):
    evoked, forward, noise = auditory
    assert all(
        30e-9 < abs(d.amplitude).max() < 120e-9 for d in bp.fit_dipoles(*auditory)[:2]
    )
    filters = bp.make_beamformer(evoked.info, forward, noise)
    near = np.linalg.norm(forward["source_rr"] - [0.046, 0.009, 0.067], axis=1) < 0.01
    assert 30e-9 < abs(bp.apply_beamformer(evoked, filters).data[near]).max() < 150e-9


def test_a_fit_without_noise_cov_asks_for_it(auditory):
    with pytest.warns(RuntimeWarning, match="Pass noise_cov, or set n_dipoles"):
        dipoles = bp.fit_dipoles(*auditory[:2])
    assert max(abs(d.amplitude).max() for d in dipoles) < 500e-9


def test_new_spellings(eeg):
    raw, forward = eeg.raw.copy().crop(0, 8), sphere_forward(eeg.raw.info, PLACE[None])
    noise = mne.make_ad_hoc_cov(raw.info)
    for call, old, new, value in [
        (lambda **k: bp.stft_mvdr(raw, forward, **k), "memory", "n_frames", 5),
        (
            lambda **k: bp.gsc(raw, forward, adapt="rls", **k),
            "memory",
            "time_constant",
            3.0,
        ),
        (
            lambda **k: bp.crlb_map(eeg.forward, noise, info=raw.info, **k),
            "orientation",
            "pick_ori",
            "best",
        ),
    ]:
        np.testing.assert_array_equal(
            call(**{old: value}).data, call(**{new: value}).data
        )
        assert not np.array_equal(call().data, call(**{new: value}).data)
        with pytest.raises(TypeError, match="only one"):
            call(**{old: value, new: value})
