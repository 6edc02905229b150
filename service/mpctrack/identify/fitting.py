"""Fits channels to a log, or a state-space model if they do not fit."""

from mpctrack.identify.channels import fit_channels
from mpctrack.identify.log import Log
from mpctrack.identify.model import Model
from mpctrack.identify.observations import Observations
from mpctrack.identify.statespace import better_state_space
from mpctrack.progress import tracked


def fit_model(log: Log) -> Model:
    observations = [Observations(log, i) for i in range(len(log.outputs))]
    model = Model(log, tuple(map(fit_channels, tracked(observations, "Fitting channels"))))
    return better_state_space(model, observations) or model
