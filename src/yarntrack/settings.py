"""What a user may choose. One class feeds the command line, the form and the saved project."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Side = Annotated[int, Field(ge=3, le=2001)]


class Settings(BaseModel):
    """Every field left at None is learnt from the scan and the annotations."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    method: Literal["default", "paper"] = Field(
        default="default",
        title="Method",
        description="'paper' is the published method; 'default' also finds late yarns and ends.",
    )
    start_slice: int | None = Field(
        default=None,
        ge=0,
        title="Start slice",
        description="The slice on which yarns are detected when there are no start centres.",
    )
    direction: Literal["both", "forward", "backward"] = Field(
        default="both",
        title="Direction",
        description="Which way to follow the yarns from the start slice.",
    )
    yarn_size: tuple[Positive, Positive] | None = Field(
        default=None,
        title="Yarn size",
        description="Height and width of a yarn's section as seen in a slice, in voxels.",
    )
    threshold: float | None = Field(
        default=None,
        allow_inf_nan=False,
        title="Detection threshold",
        description="How much like a yarn a spot must look to be detected, from 0 to 1. "
        "About 0.5 is usual, and 1 keeps only the plainest.",
    )
    only_seeds: bool = Field(
        default=False,
        title="Only my centres",
        description="Keep to the start centres, as you corrected them, and the yarns you pinned.",
    )
    pin_annotations: bool = Field(
        default=False,
        title="Force tracks through annotations",
        description="Annotated points then steer the tracks, and no longer count in the scores.",
    )
    as_it_lies: bool = Field(
        default=False,
        title="As it lies",
        description="Track the whole scan as it is: leave out no holder, and lay nothing flat.",
    )
    patch_size: tuple[Side, Side] | None = Field(
        default=None,
        title="Patch size",
        description="Height and width of the window in which a section is learnt, in voxels.",
    )
    neighbour_radius: Positive | None = Field(
        default=None,
        title="Neighbour radius",
        description="Yarns whose centres are closer than this many voxels are neighbours.",
    )
    neighbour_count: int | None = Field(
        default=None,
        ge=0,
        le=24,
        title="Neighbour count",
        description="How many neighbours a yarn has: 6 in a staggered weave, 0 for loose fibres.",
    )
    step_components: int = Field(
        default=1,
        ge=1,
        le=8,
        title="Kinds of step",
        description="How many typical slopes the yarns have (the paper's method only).",
    )
    alpha: Positive | None = Field(
        default=None,
        title="Smoothness (alpha)",
        description="Higher values make paths stiffer and slower to follow the image.",
    )
    beta: float | None = Field(
        default=None,
        ge=0,
        allow_inf_nan=False,
        title="Regularity (beta)",
        description="Higher values hold each yarn more firmly among its neighbours.",
    )

    def start(self, plainest: int, slices: int) -> int:
        """The slice on which a run with no start centres begins, in a stack of so many `slices`.

        `plainest` is where the model saw the yarns best.
        """
        if self.start_slice is not None:
            return self.start_slice
        last = slices - 1
        return {"forward": 0, "backward": last, "both": min(plainest, last)}[self.direction]
