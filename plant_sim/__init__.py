"""Simulated plants that share no model code with the controller.

Run one against a daemon with `python -m plant_sim`. The names here need no socket.
"""

from plant_sim._ball import ball_and_plate
from plant_sim._linear import linear_plant
from plant_sim._plant import Plant
from plant_sim._rig import Rig
from plant_sim._sensors import Transmitter

__all__ = ["Plant", "Rig", "Transmitter", "ball_and_plate", "linear_plant"]
