"""The property tests of the project's mission, of which `.ci/run` draws many more examples."""

import os

import pytest
from hypothesis import settings

# An example builds and runs a system of its own, so by default they draw half the usual number.
EXAMPLES = int(os.environ.get("MISSION_EXAMPLES", settings.default.max_examples // 2))


def mission(test):
    """Put this above `@given`. It marks the test `mission`, and sets how many examples it draws."""
    return pytest.mark.mission(settings(max_examples=EXAMPLES)(test))
