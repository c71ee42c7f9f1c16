"""Simulated CT scans of woven preforms, with their true yarn paths."""

from yarntrack.simulation.presets import PRESETS, Defect, Preset
from yarntrack.simulation.sample import Sample, simulate

__all__ = ["PRESETS", "Defect", "Preset", "Sample", "simulate"]
