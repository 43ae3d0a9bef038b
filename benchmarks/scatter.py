"""Time the job of configs/scatter.yaml, as whole processes, beside a NumPy script and the write floor."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).parent
CONFIG = HERE.parent / "configs" / "scatter.yaml"
PEER = "NumPy script"


def commands(events, output):
    mcframe = [sys.executable, "-m", "mcframe", "run", CONFIG, "-n", events, "-o", output, "--quiet"]
    return {
        "write floor": [sys.executable, HERE / "write_floor.py", events, output],
        PEER: [sys.executable, HERE / "numpy_script.py", events, output],
        "mcframe": mcframe,
        "mcframe --workers 1": [*mcframe, "--workers", "1"],
    }


def measure(command):
    """Seconds, and peak memory in MB."""
    started = time.perf_counter()
    process = subprocess.Popen(command)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", default="2e7")
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--folder", default="/dev/shm" if os.path.isdir("/dev/shm") else None)
    options = parser.parse_args()
    # Installed packages have their bytecode cached; the warm-up does the same for a checkout.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        output = Path(folder) / "events.h5"
        runs = {}
        # Taking turns spreads a machine's slow spells over all the programs.
        for events in ["1e3", *[options.events] * options.repeats]:
            for name, command in commands(events, output).items():
                runs.setdefault(name, []).append(measure(command))
                output.unlink()
    seconds = {name: sorted(time for time, _ in results[1:]) for name, results in runs.items()}
    print(f"{options.events} events, medians of {options.repeats} runs\n")
    print("| Program | Seconds | Range | Speed against the script | Peak memory, MB |\n|---|---|---|---|---|")
    for name, times in seconds.items():
        median, memory = statistics.median(times), max(memory for _, memory in runs[name][1:])
        ratio = statistics.median(seconds[PEER]) / median
        print(f"| {name} | {median:.2f} | {times[0]:.2f} to {times[-1]:.2f} | {ratio:.2f}x | {memory:.0f} |")


if __name__ == "__main__":
    main()
