"""Tables in Markdown, and verdicts on targets."""

import platform
import re
from importlib.metadata import version
from pathlib import Path

import psutil


def machine():
    info = Path("/proc/cpuinfo")
    found = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    names = ("numba", "numpy", "pyzmq", "clarabel", "daqp", "osqp", "scs", "cvxpy")
    return (
        f"{found[1] if found else platform.processor()}, {psutil.cpu_count()} cores, "
        f"Python {platform.python_version()}; " + ", ".join(f"{n} {version(n)}" for n in names)
    )


def table(title, header, rows):
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def verdict(target, measured, met):
    print(f"- {'met' if met else 'MISSED'}: {target}; measured {_cell(measured)}", flush=True)


def _cell(value):
    if isinstance(value, str | int):
        return str(value)
    if 0 < abs(value) < 0.01:
        return f"{value:.0e}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
