"""What the tests need from the machine. A missing piece skips a test, but fails it in CI."""

import os

import pytest


def need(found, what):
    if not found:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{what} is not installed")
    return found


def in_soak(*values):
    """A case of a parametrised test that is left to scripts/soak, since another is much like it."""
    return pytest.param(*values, marks=pytest.mark.soak)
