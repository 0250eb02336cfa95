"""Times whole processes, and prints the rows of a table."""

import os
import statistics
import subprocess
import sys
import time

ROUNDS = int(os.environ.get("ROUNDS", 5))
TABLE_HEAD = "| | measured |\n|---|---|"


def on_one_core(command):
    """The command, pinned so that none of its threads can use another core."""
    return ["taskset", "--cpu-list", str(max(os.sched_getaffinity(0))), *command]


def measure(command, environment=None):
    """Seconds, and the peak resident MB of the largest process."""
    start = time.perf_counter()
    process = subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, env=os.environ | (environment or {})
    )
    error = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{' '.join(command[:8])} failed: {error.decode()}")
    return time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6


def in_turn(*commands, rounds=ROUNDS):
    """For each command: median seconds, median ratio to the first command, and peak MB."""
    table = [[measure(command) for command in commands] for _ in range(rounds)]
    return [
        (
            statistics.median(row[n][0] for row in table),
            statistics.median(row[n][0] / row[0][0] for row in table),
            max(row[n][1] for row in table),
        )
        for n in range(len(commands))
    ]


def report(what, measured):
    print(f"| {what} | {measured} |", flush=True)
