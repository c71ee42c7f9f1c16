"""What users are meant to read: the one exception, and doubts about a finished run."""

from dataclasses import dataclass


class YarnTrackError(Exception):
    """A problem that the user can mend. Its message is a sentence naming the cause and the cure."""


@dataclass(frozen=True)
class RunWarning:
    """A reason to doubt a run. `cause` and `cure` are sentences; `axis` is one to try instead."""

    cause: str
    cure: str
    axis: int | None = None

    def __str__(self) -> str:
        return f"Warning: {self.cause} {self.cure}"
