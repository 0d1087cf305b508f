import tracemalloc

import mne
import numpy as np
import pytest
from scenes import FLOAT32, assert_same, sphere_forward
from scipy import signal
from scipy.linalg import orth

import mne_beamplus as bp


@pytest.fixture(scope="module")
def few(both):
    forward = sphere_forward(
        both.raw.info, np.vstack([both.pos, both.forward["source_rr"][::120]])
    )
    return both.but(raw=both.raw.copy().crop(0, 6.0), forward=forward)


def gains(scene):
    forward = mne.pick_channels_forward(scene.forward, scene.raw.ch_names, ordered=True)
    return forward["sol"]["data"].T.reshape(forward["nsource"], 3, -1).astype(float)


def literal(
    data,
    gain,
    causal=False,
    quiescent=False,
    reg=None,
    n=256,
    hop=64,
    memory=9,
    sfreq=250,
):
    """Invert each loaded cross-spectrum, for a gain of shape (k, n_channels)."""
    taper, n_times = signal.get_window("hann", n), data.shape[1]
    before = n // 2 + (n // 2 - 1) // hop * hop  # a frame is centred on sample 0
    ahead = 0 if causal else memory // 2
    padded = np.pad(data, ((0, 0), (before, 2 * n)), "edge")
    starts = range(0, n_times + before, hop)
    overlaps = np.zeros(padded.shape[1])
    spectra = np.array([np.fft.rfft(padded[:, i : i + n] * taper) for i in starts])
    out = np.zeros((len(gain), padded.shape[1]))
    for j, start in enumerate(starts):
        frames = spectra[max(j + ahead + 1 - memory, 0) : j + ahead + 1]
        result = np.zeros((len(gain), n // 2 + 1), complex)
        for f in np.flatnonzero(np.fft.rfftfreq(n, 1 / sfreq) < 50):
            cross = frames[:, :, f].T @ frames[:, :, f].conj()
            values = np.linalg.eigvalsh(cross)
            automatic = max(10 * values[-1 - len(frames) // 4], 0.1 * values.sum())
            cross += (reg * values.mean() if reg else automatic) * np.eye(len(data))
            adapted = gain if quiescent else gain @ np.linalg.inv(cross)
            result[:, f] = (
                np.linalg.pinv(adapted @ gain.T, 1e-10) @ adapted @ spectra[j, :, f]
            )
        out[:, start : start + n] += np.fft.irfft(result)
        overlaps[start : start + n] += taper
    return out[:, before:][:, :n_times] / overlaps[before:][:n_times]


@pytest.mark.parametrize("picks", ["mag", "eeg"])
@pytest.mark.parametrize(
    "options", [{}, {"reg": 0.01}, {"causal": True}, {"weights": "quiescent"}], ids=str
)
def test_equals_a_literal_loop(few, picks, options):
    scene = few.pick(picks)
    data, gain = scene.raw.get_data(), gains(scene)[0]
    if picks == "eeg":
        data, gain = data - data.mean(axis=0), gain - gain.mean(axis=1, keepdims=True)
    mode = {
        "causal": "causal" in options,
        "quiescent": "weights" in options,
        "reg": options.get("reg"),
    }

    def ours(pick_ori):
        return bp.stft_mvdr(
            scene.raw, scene.forward, pick_ori=pick_ori, **options
        ).data[0]

    audible = orth(gain, 1e-5)
    expected = audible @ literal(data, audible.T @ gain, **mode)
    assert_same(ours("vector"), expected, FLOAT32)
    assert_same(ours(None), np.linalg.norm(expected, axis=0), FLOAT32)
    expected = literal(data, gain[1:2], **mode)[0]
    assert_same(ours([0, 1, 0]), expected, FLOAT32)
    assert_same(ours("three-scalar")[1], expected, FLOAT32)


@pytest.mark.parametrize(("memory", "hop"), [(1, 64), (2, 100), (5, 77), (40, 50)])
def test_any_memory_and_hop_equal_the_loop(few, memory, hop):
    scene = few.pick("eeg")
    data, gain = scene.raw.get_data(), gains(scene)[0, 1:2]
    ours = bp.stft_mvdr(
        scene.raw,
        scene.forward,
        pick_ori=[0, 1, 0],
        memory=memory,
        overlap=1 - hop / 256,
        causal=True,
    )
    expected = literal(
        data - data.mean(axis=0), gain - gain.mean(), True, hop=hop, memory=memory
    )
    assert_same(ours.data[0], expected[0], FLOAT32)


@pytest.mark.parametrize("seed", range(8))
def test_any_chunks_give_the_offline_result(few, seed):
    rng = np.random.default_rng(seed)
    options = {
        "window": rng.uniform(0.2, 1.2),
        "overlap": rng.uniform(0.5, 0.85),
        "memory": int(rng.integers(1, 12)),
        "causal": bool(seed % 2),
    }
    gap = np.sort(rng.integers(0, 1500, 2))
    raw = few.raw.copy().set_annotations(
        mne.Annotations(gap[0] / 250, (gap[1] - gap[0]) / 250, "BAD")
    )
    inputs, data = (raw, few.forward, few.noise_cov), raw.get_data()
    offline = {
        "time-series": bp.stft_mvdr(*inputs, **options).data,
        "power": np.stack(
            [
                s.data
                for s in bp.band_power(
                    *inputs, bands={"a": (5, 30)}, pick_ori="vector", **options
                ).values()
            ],
            -2,
        ),
        "spectra": np.stack(
            [s.data for s in bp.source_spectra(*inputs, **options).values()], -2
        ),
    }
    for output, expected in offline.items():
        bands = {"bands": {"a": (5, 30)}} if output == "power" else {}
        stream = bp.StreamingMVDR(
            raw.info, *inputs[1:], output=output, **bands, **options
        )
        for _ in range(2):  # a flushed stream starts afresh
            before, after = (
                np.split(
                    part,
                    np.sort(rng.integers(0, part.shape[1] + 1, rng.integers(60))),
                    axis=1,
                )
                for part in (data[:, : gap[0]], data[:, gap[1] :])
            )
            pieces = [*map(stream.push, before), stream.skip(int(gap[1] - gap[0]))]
            pieces += [*map(stream.push, after), stream.flush()]
            assert_same(np.concatenate(pieces, axis=-1), expected, FLOAT32)
    assert offline["time-series"].shape[-1] == raw.n_times


@pytest.mark.parametrize(("causal", "latency"), [(False, 2.048), (True, 1.024)])
def test_latency(few, causal, latency):
    stream, n_out, waits = (
        bp.StreamingMVDR(few.raw.info, few.forward, causal=causal),
        0,
        [],
    )
    for n_in, sample in enumerate(few.raw.get_data(stop=900).T, start=1):
        waits.append(n_in - n_out)
        n_out += stream.push(sample[:, None]).shape[-1]
    assert stream.latency == pytest.approx(latency) == max(waits) / 250


@pytest.mark.parametrize("overlap", [0.5, 0.6, 0.75])
def test_the_filter_bank_reconstructs_up_to_the_ends(few, overlap):
    scene, t = few.pick("eeg"), few.raw.times
    course = 1e-8 * (2.5 + np.sin(2 * np.pi * t) + np.sin(2 * np.pi * 13 * t))
    gain = gains(scene)[0]
    data = np.outer(gain[1], course)
    noise = 0.3 * data.std() * np.random.default_rng(0).normal(size=data.shape)
    # The sensor noise lacks only the one direction that this quiescent filter passes.
    weights = np.linalg.pinv(gain - gain.mean(axis=1, keepdims=True))[:, 1]
    raw = scene.with_data(data + noise - np.outer(gain[1], weights @ noise)).raw
    for fmax, tolerance in ((None, FLOAT32), (50, 0.02)):
        stc = bp.stft_mvdr(
            raw, scene.forward, weights="quiescent", fmax=fmax, overlap=overlap
        )
        assert_same(stc.data[0, 1], course, tolerance)
    assert_same(stc.data[0, 1, 256:-256], course[256:-256], 1e-4)


def test_unit_gain_in_samples_spectra_and_power(few):
    scene, rng = few.pick("eeg"), np.random.default_rng(0)
    course = 1e-8 * np.sin(2 * np.pi * 10 * 250 / 256 * few.raw.times)
    data = np.outer([0.6, 0.8, 0] @ gains(scene)[0], course)
    raw = scene.with_data(data + 0.01 * data.std() * rng.normal(size=data.shape)).raw
    assert_same(
        bp.stft_mvdr(raw, scene.forward).data[0, :, 64:-64],
        np.outer([0.6, 0.8, 0], course[64:-64]),
        0.05,
    )
    power = bp.band_power(raw, scene.forward)
    assert list(power) == ["delta", "theta", "alpha", "beta"]
    np.testing.assert_allclose(power["alpha"].data[0, 2:-2], 0.5e-16, rtol=0.03)
    assert not power["alpha"].data[:, :2].any()
    spectrum = bp.source_spectra(raw, scene.forward)[10 * 250 / 256]
    np.testing.assert_allclose(abs(spectrum.data[0, 1, 2:-2]), 0.4e-8, rtol=0.03)


def test_a_refused_chunk_leaves_the_stream_usable(few):
    stream, data = bp.StreamingMVDR(few.raw.info, few.forward), few.raw.get_data()
    pieces, broken = [stream.push(data[:, :700])], data[:, 700:710].copy()
    broken[-1, 5] = np.nan
    with pytest.raises(ValueError, match=r"Cz is NaN or infinite at 2\.820 s.*skip"):
        stream.push(broken)
    for chunk in (
        data[:, :10].T,
        data[:, 0],
        data[None],
        data[:, :3].astype(complex),
        "text",
    ):
        with pytest.raises(ValueError, match=r"shape \(110, n\)"):
            stream.push(chunk)
    pieces += [stream.push(data[:, 700:]), stream.flush()]
    assert_same(
        np.concatenate(pieces, axis=-1), bp.stft_mvdr(few.raw, few.forward), FLOAT32
    )


def test_lost_rank_is_said_and_a_covariance_mends_it(few):
    scene = few.pick("eeg")
    scene.raw.info["bads"] = ["P3"]
    raw = scene.raw.interpolate_bads(origin=(0, 0.015, 0.05))
    with pytest.warns(RuntimeWarning, match="rank 30, and the filters expect 31"):
        bp.StreamingMVDR(raw.info, scene.forward).push(raw.get_data())
    cov = mne.Covariance(np.cov(raw.get_data()), raw.ch_names, [], [], 1500)
    stream = bp.StreamingMVDR(
        raw.info, scene.forward, data_cov=cov, pick_ori="max-power"
    )
    live = np.hstack([stream.push(raw.get_data()), stream.flush()])
    assert_same(live, bp.stft_mvdr(raw, scene.forward, pick_ori="max-power"))


def test_memory_stays_flat(few):
    stream, data, held = (
        bp.StreamingMVDR(few.raw.info, few.forward, fmax=10),
        few.raw.get_data(),
        [],
    )
    tracemalloc.start()
    for _ in range(12):
        stream.push(data)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[3] < data.nbytes / 4


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"window": 256}, "in seconds"),
        ({"overlap": 75}, "less than 1"),
        ({"memory": 0}, "frames"),
        ({"reg": 0}, "at least 1e-9"),
        ({"fmax": 200}, "Nyquist"),
        ({"weights": "lcmv"}, "'mvdr', 'quiescent'"),
        ({"pick_ori": "max-power"}, "needs data_cov"),
        ({"output": "power", "bands": {"thin": (10, 10.1)}}, "holds no frequency"),
    ],
)
def test_bad_arguments(few, keywords, message):
    with pytest.raises(ValueError, match=message):
        bp.StreamingMVDR(few.raw.info, few.forward, **keywords)
