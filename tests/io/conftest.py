import numpy as np
import pytest

from yarntrack.errors import YarnTrackError


@pytest.fixture
def voxels():
    """Noise with three different sides, so that any mix-up of axes or bytes shows."""
    return np.random.default_rng(0).integers(1, 60000, (12, 17, 23)).astype(np.uint16)


@pytest.fixture(scope="session")
def refusal():
    """Call a function that must refuse, and give its message, which must be one sentence."""

    def call(function, *arguments, **options):
        with pytest.raises(YarnTrackError) as caught:
            function(*arguments, **options)
        message = str(caught.value)
        assert message.endswith(".") and ": " in message, "a cause, a colon and a cure"
        assert "\n" not in message
        return message

    return call
