"""Measurements of a weave in physical units, for each yarn and along it."""

from yarntrack.measurement.weave import QUANTITIES, Map, Table, Weave

__all__ = ["QUANTITIES", "Map", "Table", "Weave"]
