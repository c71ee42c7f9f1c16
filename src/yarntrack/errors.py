"""What users are meant to read: mistakes that they can mend, and doubts about a finished run."""

from dataclasses import dataclass


class YarnTrackError(Exception):
    """A problem that the user can mend. Its message is a sentence naming the cause and the cure."""


class NoYarnsError(YarnTrackError):
    """Nothing could be found or followed along the chosen axis."""

    def __init__(self, axis: int | None = None) -> None:
        cure = "choose the axis that they run along, or annotate a few of them."
        if axis is not None:
            cure = f"they run along axis {axis}, so give --axis {axis}."
        super().__init__(f"The scan shows no yarns running along this axis; {cure}")
        self.axis = axis

    def __reduce__(self) -> tuple[type, tuple[int | None]]:  # a batch's workers send it back
        return NoYarnsError, (self.axis,)


@dataclass(frozen=True)
class RunWarning:
    """A reason to doubt a run. `cause` and `cure` are sentences; `axis` is one to try instead."""

    cause: str
    cure: str
    axis: int | None = None

    def __str__(self) -> str:
        return f"Warning: {self.cause} {self.cure}"
