"""Time make_beamformer against make_lcmv, and state what AGMN-RUG and GSC cost.

Usage: python benchmarks/filter_speed.py
"""

import mne
from common import machine, simulate, sphere_forward, timed

import mne_beamplus as bp
from mne_beamplus._simulation.background import meg_helmet


def main() -> None:
    """Print the times."""
    mne.set_log_level("error")
    info = meg_helmet("neuromag", 600.0)
    forward = sphere_forward(info)
    raw, noise = simulate(info, forward, 30, 306)
    cov = mne.compute_raw_covariance(raw)
    print(f"{machine()}\n306 channels, {forward['nsource']} sources")

    options = {"noise_cov": noise, "pick_ori": "max-power", "reduce_rank": True}
    theirs, lcmv = timed(
        lambda: mne.beamformer.make_lcmv(info, forward, cov, **options), 3
    )
    print(f"make_lcmv: {theirs:.2f} s")
    for method in ("mv", "wnmv", "esmv", "sloreta"):
        ours, _ = timed(
            lambda m=method: bp.make_beamformer(
                info, forward, cov, method=m, **options
            ),
            3,
        )
        print(
            f"make_beamformer {method}: {ours:.2f} s, {theirs / ours:.1f} times as fast"
        )

    short = raw.copy().crop(0, 5, include_tmax=False)
    fixed, _ = timed(lambda: mne.beamformer.apply_lcmv_raw(short, lcmv))
    print(f"make_lcmv + apply_lcmv_raw, 3000 samples: {theirs + fixed:.2f} s")
    evoked = mne.EvokedArray(raw.get_data(stop=12), info)
    for name, function in {
        "gsc nlms, 3000 samples": lambda: bp.gsc(short, forward, noise),
        "gsc rls, 3000 samples": lambda: bp.gsc(short, forward, noise, adapt="rls"),
        "agmn_rug, 12 samples": lambda: bp.agmn_rug(evoked, forward, noise),
        "agmn_rug, 3000 samples in 2 windows": lambda: bp.agmn_rug(
            short, forward, noise, window=2.5
        ),
    }.items():
        seconds, _ = timed(function)
        print(
            f"{name}: {seconds:.1f} s, {seconds / (theirs + fixed):.1f} times the fixed filter"
        )


if __name__ == "__main__":
    main()
