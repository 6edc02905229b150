"""How often the true gain lies inside the interval that `mpctrack identify` states.

python -m benchmarks.identification [LOGS FOR EACH KIND OF NOISE]
"""

import sys

from tests.support.logs import NOISES, gain_errors


def main(count: int) -> None:
    for kind in NOISES:
        ratios = [ratio for seed in range(count) for ratio in gain_errors(seed, kind)]
        inside = sum(ratio <= 1 for ratio in ratios)
        print(f"{kind:10}{inside} of {len(ratios)} gains inside ({inside / len(ratios):.0%})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60)
