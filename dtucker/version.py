"""The release number, which the build and the workers' version check both read."""

__version__ = "1.0.0"
