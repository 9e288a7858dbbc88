"""The Beam pipelines, what it takes to run them on any runner, and every check before a release."""

from trilemma.transforms.quiet import quietly

with quietly():
    import apache_beam  # noqa: F401
