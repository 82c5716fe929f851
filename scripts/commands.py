"""Run a whole `slores` command in a fresh process, measured by the operating system."""

import json
import os
import subprocess
import sys
import time
from typing import NamedTuple


class Run(NamedTuple):
    seconds: float
    peak_bytes: int
    #: The command's JSON.
    result: dict
    cpu_seconds: float


def run(*arguments, **environment):
    command = [sys.executable, "-P", "-m", "slores_ooc", *map(str, arguments), "--json", "--quiet"]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment)
    result = json.load(process.stdout)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"slores {arguments[0]} failed: {result.get('error') or result.get('stopped')}")
    return Run(time.perf_counter() - began, usage.ru_maxrss * 1024, result, usage.ru_utime + usage.ru_stime)


def files_of(store):
    return sorted(path for path in store.rglob("*") if path.is_file())


def size_of(store):
    return sum(path.stat().st_size for path in files_of(store))
