"""Print every speed ratio. Each benchmark gets a process of its own.

Usage: python benchmarks/speed.py
"""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    for script in sorted(Path(__file__).parent.glob("*_speed.py")):
        print(f"\n== {script.stem}", flush=True)
        subprocess.run([sys.executable, script], check=True)
