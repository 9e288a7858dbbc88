"""`python -m trilemma.pipelines`, the same as the `trilemma` command."""

from trilemma.pipelines.cli.main import run

if __name__ == "__main__":
    run()
