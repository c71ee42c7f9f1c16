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
from yarntrack.model.motion import Motion
from yarntrack.model.scorer import BlobReader, Scorer
from yarntrack.model.section import Section
from yarntrack.model.template import TemplateReader
from yarntrack.yarns import Floats

VERSION = 2  # adds two readers and `Dynamics.room`; version 1 is a valid version 2

AnyReader = Scorer | BlobReader | GeneralReader | TemplateReader


@dataclass(frozen=True, eq=False)
class Model:
    """The paper's three statistics and weights; for the default method, a reader and dynamics too.

    `start_slice` is where yarns are plainest, and `notes` are sentences for the user.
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

    @property
    def pixel_metric(self) -> Floats:
        """The section's metric for vectors in pixels of a slab."""
        return self.section.metric * np.array(self.sampling.binning[1:])

    @property
    def reader_name(self) -> str:
        names: dict[type, str] = {GeneralReader: "general", TemplateReader: "template"}
        return "paper" if self.reader is None else names.get(type(self.reader), "quick")

    @property
    def is_self_taught(self) -> bool:
        """Whether the scan or its annotations taught the reader, and not simulations."""
        return not isinstance(self.reader, GeneralReader)

    @property
    def is_selective(self) -> bool:
        """Whether a person taught it to leave some things out."""
        if isinstance(self.reader, GeneralReader):
            return bool(self.reader.least_area or self.reader.most_area)
        return isinstance(self.reader, TemplateReader)

    def to_dict(self) -> dict[str, Any]:
        return {"version": VERSION, **_codec().dump_python(self, mode="json")}

    @staticmethod
    def from_dict(stored: dict[str, Any]) -> Model:
        version = stored.get("version")
        if isinstance(version, int) and version > VERSION:
            raise YarnTrackError("The model was made by a newer Yarn Tracker; update to open it.")
        try:
            return _codec().validate_python(stored)
        except ValidationError as error:
            raise YarnTrackError("The saved model is damaged; fit the model again.") from error


@cache
def _codec() -> TypeAdapter[Model]:
    return TypeAdapter(Model)
