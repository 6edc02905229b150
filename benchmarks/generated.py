"""Generated C beside QOCOGEN and DAQP, all compiled here, on the same closed-loop states."""

import numpy as np

from benchmarks import contenders
from benchmarks.peers import Clarabel
from benchmarks.replaying import Here
from benchmarks.report import machine, table, verdict
from benchmarks.scenarios import JUMPS, Product, race, record, tuned

FLAGS, PLAIN = ("-O3", "-march=native"), ("-O2",)
OURS = "generated C"
# By title: the preset, the peer, how it is made, its passes, and the lead that is aimed at.
CASES = {
    "HMPC": ("ball", "QOCOGEN", contenders.qoco, 3, 50),
    "MPCT": ("ball-mpct", "DAQP from C", contenders.daqp, 25, 1),
}


def compare(title, preset, peer, make_peer, passes, wanted):
    scenario = record(tuned(preset), JUMPS)
    exact, inputs = Clarabel(scenario, "sparse", tolerance=1e-13).run()[1], 2
    ours = contenders.generated(scenario, preset)
    built = {
        OURS: Here(ours, inputs, FLAGS, 25),
        f"{OURS}, -O2 alone": Here(ours, inputs, PLAIN, 25),
        peer: Here(make_peer(scenario, f"{preset}-peer"), inputs, FLAGS, passes),
    }
    results = race(built | {"Controller.step": Product(scenario)})
    means = {name: 1e6 * seconds.mean() for name, (seconds, _) in results.items()}
    errors = {name: np.abs(moves - exact).max() for name, (_, moves) in results.items()}
    rows = [
        [
            name,
            means[name],
            1e6 * results[name][0].max(),
            errors[name],
            built[name].last.failures if name in built else 0,
            means[name] / means[OURS],
        ]
        for name in sorted(means, key=means.get)
    ]
    header = ["", "mean us", "worst us", "error in u", "unsolved", "mean / generated"]
    table(f"{title}, compiled with {' '.join(FLAGS)}", header, rows)
    verdict("error in u at most 1e-5", errors[OURS], errors[OURS] <= 1e-5)
    lead = means[peer] / means[OURS]
    verdict(f"{peer} / generated at least {wanted}", lead, lead >= wanted)


def main():
    for title, case in CASES.items():
        compare(title, *case)


if __name__ == "__main__":
    print(machine())
    main()
