"""The daemon's own limits. Those on one loop's size are in `caps`."""

MAX_LOOPS = 5000
MAX_LIBRARY_LOOPS = 64  # each has a process of its own
MAX_ENVELOPE_FRAMES = 64  # before a request's body
MAX_ENVELOPE_BYTES = 64 * 2**10
MAX_STREAMS = 64
MAX_BODY_BYTES = 8 * 2**20
MAX_HISTORY_STEPS = 100_000

TOO_MANY_PROCESSES = (
    f"a daemon holds at most {MAX_LIBRARY_LOOPS} loops with a library solver, nonlinear equations "
    "or a schedule, since each needs a process"
)
