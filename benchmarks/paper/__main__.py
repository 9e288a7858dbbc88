"""python -m benchmarks.paper [--tiny] [FOLDER]"""

from benchmarks.paper import bits, frequencies, means
from benchmarks.paper.lab import run_experiments

EXPERIMENTS = (
    frequencies.error_against_users,
    means.error_against_users,
    means.error_against_dimension,
    bits.error_against_bits,
    bits.shared_randomness,
    frequencies.rhr_against_bits,
)

if __name__ == "__main__":
    run_experiments("out/paper", EXPERIMENTS, timed=[frequencies.decoding_time])
