"""Fills the compile cache for nonlinear loops ahead of time. They all share the same code."""

from mpctrack.control.controller import Controller
from mpctrack.control.loading import load

Controller(load("ball-nonlinear"))
