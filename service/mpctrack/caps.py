"""Limits on the size of a config or a reference. They bound the memory that one request takes."""

MAX_STATES = 400
MAX_INPUTS = 200
MAX_OUTPUTS = 200
MAX_MEASURED = 100  # disturbances
MAX_CHANNEL_ORDER = 20
MAX_COUPLED_ROWS = 1000
MAX_MEASUREMENTS = 400
MAX_DISTURBANCES = 200

# A plant of equations.
MAX_EQUATION_SIGNALS = 64  # of each kind
MAX_DEFINITIONS = 1000
MAX_EQUATION_TEXT = 30_000  # characters, in all
MAX_EXPRESSION_DEPTH = 50  # brackets, signs and powers inside one another
MAX_NONLINEAR_MOVES = 600  # N times the inputs

MAX_HORIZON = 2000  # samples
MAX_LOOKAHEAD = 100_000  # samples
MAX_PERIOD = 5000  # samples
MAX_PATH = 200_000  # samples
MAX_DELAY = 1000  # samples
# Each sample of an input's longest dead time is a state.
MAX_DEAD_SAMPLES = 300
MAX_PAST_VALUES = 1200  # summed over the inputs and the measured disturbances

# A program has N + delay stages, and `period` more if it is periodic. Each stage has a row for
# every state, input and coupled limit, and each row a coefficient for every state and input.
MAX_PROGRAM_ROWS = 500_000
MAX_PROGRAM_COEFFICIENTS = 50_000_000

MAX_NAME_LENGTH = 100  # characters
MAX_NESTING = 8  # tables and lists inside one another
MAX_VALUES = 2_000_000  # in one document
MAX_LINES = 250_000  # in one CSV file
MAX_FILE_BYTES = 64 * 2**20

MAX_MAGNITUDE = 1e50  # products of a few such numbers are still finite
MAX_FREQUENCY = 1000.0  # radians per sample; w k must keep its phase over a long run
