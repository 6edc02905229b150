"""The guide as it is written: a step test on tclab's simulator, `identify`, and the loop."""

import sys

import numpy as np
import pytest

from tests.test_docs import blocks, run, run_commands

GUIDE = "docs/guides/from-a-log.md"


@pytest.mark.sweep
def test_the_identified_loop_settles_within_250_s_with_no_editing(tmp_path):
    (step_test, loop), (commands,) = blocks(GUIDE, "python"), blocks(GUIDE, "sh")
    run([sys.executable, "-c", step_test], tmp_path)
    run_commands(commands, tmp_path)
    printed = run([sys.executable, "-c", f"import random; random.seed(1)\n{loop}"], tmp_path)
    trace = np.loadtxt(line for line in printed.splitlines() if line[0].isdigit())
    late = trace[trace[:, 0] >= 250, 1:]
    assert len(late) == 70
    assert np.abs(late - [45, 35]).max() <= 0.5
