"""The keys of `[estimator]`."""

from pydantic import Field

from mpctrack.config.schema.values import Matrix, Positive, Positives, Sizes, Table, Vector


class EstimatorTable(Table):
    """A Kalman filter for y - y_op = C (x - x_op) + Cd d, with constant disturbances d."""

    C: Matrix | None = Field(default=None, description="default: the outputs, or else the states")
    measurement_std: Positives | None = Field(
        default=None, description="the standard deviation of the sensor noise"
    )
    y_op: Vector | None = Field(
        default=None, description="y at the operating point; default C x_op"
    )
    process_std: Sizes | None = Field(
        default=None, description="the noise on each state, per sample"
    )
    initial_std: Sizes | None = Field(
        default=None, description="the standard deviation of each state at the start"
    )
    Bd: Matrix | None = Field(
        default=None, description="how d drives the states; continuous if A is"
    )
    Cd: Matrix | None = Field(default=None, description="how d shifts the measurements")
    disturbance_std: Sizes | None = Field(default=None, description="the drift of d per sample")
    parameters: dict[str, Positive] | None = Field(
        default=None,
        description="numeric definitions to estimate online, with initial standard deviations",
    )
