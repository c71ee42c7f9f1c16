"""What is learnt about a weave before tracking it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from yarntrack.errors import YarnTrackError
from yarntrack.imaging.slabs import Sampling
from yarntrack.model.arrangement import Arrangement
from yarntrack.model.dynamics import Dynamics
from yarntrack.model.general_reader import GeneralReader
from yarntrack.model.model_tuning import DYNAMICS
from yarntrack.model.motion import Motion
from yarntrack.model.scorer import BlobReader, Scorer
from yarntrack.model.section import Section
from yarntrack.model.template import TemplateReader
from yarntrack.yarns import Floats

VERSION = 3  # has `packing` where version 2 had `Dynamics.pressed`; version 1 had neither

AnyReader = Scorer | BlobReader | GeneralReader | TemplateReader  # those that can be stored


@dataclass(frozen=True, eq=False)
class Model:
    """The paper's three statistics and weights; for the default method, a reader and dynamics too.

    `start_slice` is where yarns are plainest, and `notes` are sentences for the user. `packing`
    is the share of the part that the general reader saw yarns fill, and 0 with other readers.
    """

    method: Literal["default", "paper"]
    section: Section
    motion: Motion
    arrangement: Arrangement
    sampling: Sampling
    alpha: float
    beta: float
    threshold: float
    start_slice: int
    notes: tuple[str, ...] = ()
    reader: AnyReader | None = None
    dynamics: Dynamics | None = None
    packing: float = 0.0

    @property
    def pixel_metric(self) -> Floats:
        """The section's metric for vectors in pixels of a slab."""
        return self.section.metric * np.array(self.sampling.binning[1:])

    @property
    def reader_name(self) -> str:
        return self.reader.name if self.reader else "paper"

    @property
    def general_reader(self) -> GeneralReader | None:
        """The reader, if it is the one that also sees outlines, crossing yarns and binders."""
        return self.reader if isinstance(self.reader, GeneralReader) else None

    @property
    def is_self_taught(self) -> bool:
        """Whether the scan or its annotations taught the reader, and not simulations."""
        return self.general_reader is None

    @property
    def is_selective(self) -> bool:
        """Whether a person taught it to leave some things out."""
        return self.reader is not None and self.reader.selective

    @property
    def is_compacted(self) -> bool:
        reader = self.general_reader
        scale = self.sampling.binning[1] / reader.views[0].zoom if reader else 0.0
        return compacted(self.packing, scale)

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION, **_codec().dump_python(self, mode="json")}

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> Model:
        version = stored.get("version")
        if isinstance(version, int) and version > VERSION:
            raise YarnTrackError("The model was made by a newer Yarn Tracker; update to open it.")
        if isinstance(dynamics := stored.get("dynamics"), dict) and dynamics.get("pressed"):
            # Version 2 kept only that this packing was reached.
            stored = {**stored, "packing": DYNAMICS.compacted}
        try:
            return _codec().validate_python(stored)
        except ValidationError as error:
            raise YarnTrackError("The saved model is damaged; fit the model again.") from error


def compacted(packing: float, scale: float) -> bool:
    """Whether yarns squeeze and hide each other, and have no room to dart about.

    So it is where they fill their part, and for tows so thick that the general reader sees `scale`
    voxels, more than one, as a pixel.
    """
    return packing >= DYNAMICS.compacted or scale > 1


@cache
def _codec() -> TypeAdapter[Model]:
    return TypeAdapter(Model)
