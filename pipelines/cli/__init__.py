"""The `trilemma` command: flags in, a job run, results and a summary out."""
