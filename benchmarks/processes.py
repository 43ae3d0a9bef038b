"""Time and memory of whole processes."""

import os
import statistics
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

MCFRAME = [sys.executable, "-m", "mcframe"]
RAM_DISK = "/dev/shm" if os.path.isdir("/dev/shm") else None

# Installed packages have their bytecode cached; a warm-up run does the same for a checkout.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


def measure(command):
    """Seconds, and the peak memory in MB of the largest single process."""
    started = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def compare(programs, outputs, repeats):
    """Run commands in turns, after a round that fills the caches, and print their times against the first one's."""
    runs = {name: [] for name in programs}
    for _ in range(repeats + 1):
        for name, command in programs.items():
            before = sum(os.times()[2:4])
            runs[name].append((*measure(command), sum(os.times()[2:4]) - before))
            for output in outputs:
                output.unlink(missing_ok=True)
    medians = {name: list(map(statistics.median, zip(*turns[1:], strict=True))) for name, turns in runs.items()}
    peer = next(iter(medians))
    print(f"| Program | Seconds | Time against {peer} | CPU seconds | Largest process, MB |\n|---|---|---|---|---|")
    for name, (seconds, memory, cpu) in medians.items():
        print(f"| {name} | {seconds:.2f} | {seconds / medians[peer][0]:.2f}x | {cpu:.2f} | {memory:.0f} |")


def total_memory(command):
    """The peak in MB of a process and its workers together, on Linux. Watching costs time, so none is measured."""
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(OSError, StopIteration):
                children = Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
                peak = max(peak, sum(map(_own_share, [process.pid, *children])))
            time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{command} failed")
    return peak


def _own_share(pid):
    """Pages that several processes share are divided among them."""
    lines = Path(f"/proc/{pid}/smaps_rollup").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("Pss:")) * 1024 / 1e6
