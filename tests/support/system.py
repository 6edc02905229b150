"""What a test needs besides Python. Without it the test is skipped, and under CI it fails."""

import os
import shutil

import pytest


def needs(*commands, package=None):
    """The path of the first of these commands that is installed."""
    return next(filter(None, map(shutil.which, commands)), None) or lacks(package or commands[0])


def lacks(package):
    stop = pytest.fail if os.environ.get("REQUIRE_SYSTEM_PACKAGES") else pytest.skip
    stop(f"needs the system package {package}")
