"""Run the command on an hour, a day and a week of EEG, and measure memory, time and disk.

Usage: python benchmarks/long_recording.py DATA

The EDF files repeat five minutes of the patient's 19 channels at 200 Hz, so a day holds more
than 10,000 spikes. The week is seven files of a day. The command is one process.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import mne

import mne_beamplus as bp


def write_edf(raw: mne.io.BaseRaw, hours: int, path: Path) -> None:
    """Repeat the data records of five minutes, without holding the whole."""
    rows = zip(raw.ch_names, 1e6 * raw.get_data(), strict=True)
    content = edfio.Edf(
        [edfio.EdfSignal(x, 200, label=n, physical_dimension="uV") for n, x in rows]
    ).to_bytes()
    start = int(content[184:192])
    with path.open("wb") as file:
        file.write(content[:236] + f"{3600 * hours:<8}".encode() + content[244:start])
        file.writelines([content[start:]] * 12 * hours)


def seizure_seconds(path: Path) -> float:
    """Time the work for one mark in the middle of a file that is not loaded."""
    raw = bp.prepare_raw(mne.io.read_raw(path))
    forward, start = bp.make_template_forward(raw.info), time.perf_counter()
    bp.locate_seizures(raw, forward, seizures=[raw.duration / 2])
    return time.perf_counter() - start


def main() -> None:
    """Print one line for each length."""
    mne.set_log_level("error")
    raw = mne.io.read_raw(
        Path(sys.argv[1], "epilepsy/michigan_tle_raw.fif"), preload=True
    )
    raw = raw.pick("eeg").resample(200).crop(0, 300, include_tmax=False)
    with tempfile.TemporaryDirectory() as folder:
        for hours, n_files in ((1, 1), (24, 1), (24, 7)):
            paths = [Path(folder, f"eeg-{i}.edf") for i in range(n_files)]
            for path in paths:
                write_edf(raw, hours, path)
            out, start = Path(folder, str(hours * n_files)), time.perf_counter()
            words = ["-m", "mne_beamplus", "spikes", *paths, "--out", out, "--quiet"]
            process = subprocess.Popen(
                [sys.executable, *words], stdout=subprocess.DEVNULL
            )
            _, status, usage = os.wait4(process.pid, 0)
            if status:
                sys.exit("The command failed.")
            seconds = time.perf_counter() - start
            report = max(file.stat().st_size for file in out.rglob("report.html"))
            tables = (file.read_text() for file in out.rglob("spikes.tsv"))
            print(
                f"{n_files} of {hours} h: {seconds:.0f} s, {usage.ru_maxrss / 1e3:.0f} MB of "
                f"memory, a report of {report / 1e6:.1f} MB, "
                f"{sum(len(text.splitlines()) - 1 for text in tables)} marks; "
                f"a marked seizure takes {seizure_seconds(paths[0]):.1f} s",
                flush=True,
            )


if __name__ == "__main__":
    main()
