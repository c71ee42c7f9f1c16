"""The tuned constants of segmentation, one group a stage."""

from __future__ import annotations

from yarntrack.tracking.tracking_tuning import LinkTuning

# The linker's costs for a binder's pieces, in thicknesses of a binder.
BINDER_LINKS = LinkTuning(loose=1.5, reach=10, apart=0.1, turn=1.0, heading=5)
# And for the readings along a side, in readings and sections: an offcut may be missed four times.
OFFCUT_LINKS = LinkTuning(loose=0.5, reach=5, apart=0.03, heading=1)
