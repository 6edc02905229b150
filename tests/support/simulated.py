"""What `mpctrack simulate` computes and writes."""

import csv
from pathlib import Path

import mpctrack
from mpctrack.analysis.comparison import compare, contenders
from mpctrack.simulation.step import trial


def simulated(source, reference=None, start=None, steps=None, scenario=None):
    config = mpctrack.load(source)
    loops = contenders(config, [], reference or trial(config).reference())
    return compare(loops, start, steps, None, scenario)


def rows_of(file):
    with Path(file).open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))
