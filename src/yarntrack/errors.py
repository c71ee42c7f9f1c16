"""The one exception that users are meant to read."""


class YarnTrackError(Exception):
    """A problem that the user can mend. Its message is a sentence naming the cause and the cure."""
