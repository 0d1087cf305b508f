"""Print every speed ratio. Each benchmark gets a process of its own.

Usage: python benchmarks/speed.py
"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    folder = Path(__file__).parent
    for script in [*sorted(folder.glob("*_speed.py")), folder / "compiled_loops.py"]:
        print(f"\n== {script.stem}", flush=True)
        subprocess.run([sys.executable, script], check=True)
