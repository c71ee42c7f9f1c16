"""Following yarns from slice to slice."""

from yarntrack.tracking.avoid_family import Occupied
from yarntrack.tracking.compiling import warm_up
from yarntrack.tracking.local_retrack import carry
from yarntrack.tracking.pinning import retrack
from yarntrack.tracking.tracker import Tracker

__all__ = ["Occupied", "Tracker", "carry", "retrack", "warm_up"]
