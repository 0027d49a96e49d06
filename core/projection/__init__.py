"""Scan geometry, and projection through it."""

from core.projection.geometry import Angles, Cone, Geometry, ImageGrid, Layout, lay_out
from core.projection.projector import Projector
from core.projection.scan import Scan
from core.projection.simulation import Simulation, simulate, simulation_layout, simulation_report

__all__ = [
    "Angles",
    "Cone",
    "Geometry",
    "ImageGrid",
    "Layout",
    "Projector",
    "Scan",
    "Simulation",
    "lay_out",
    "simulate",
    "simulation_layout",
    "simulation_report",
]
