"""Reads logs into memory, with one value per user."""

import numpy as np

from trilemma.pipelines.readers.batching import Batcher
from trilemma.pipelines.readers.scan import Scanner
from trilemma.pipelines.readers.splits import Task
from trilemma.schemes.bounds import Bounds
from trilemma.schemes.domain import Domain
from trilemma.schemes.noise import Noise
from trilemma.transforms.user_hash import draw_salt
from trilemma.transforms.user_rows import Partial, Pile


def load_values(
    tasks: list[Task],
    scanner: Scanner,
    space: Domain | Bounds,
    per_user: bool,
    insecure_seed: int | None,
) -> np.ndarray:
    """Domain positions, or vectors clipped into the unit ball."""
    batcher = Batcher(space, draw_salt(insecure_seed) if per_user else None)
    pieces = [piece for _, task in tasks for piece in task]
    noise = Noise.for_run(insecure_seed, "rank")
    counts = scanner.diagnostics.counts
    batches, pile = [], Pile()
    for values, users in batcher.batches(scanner.scan(pieces), counts):
        if users is None:
            batches.append(values)
        else:
            pile.add(Partial.of_rows(users, values, noise))
    if pile.nbytes:
        batches.append(pile.merged().values())
    if not batches:
        return np.zeros(0)
    values = np.concatenate(batches)
    if isinstance(space, Bounds):
        values, counts["outside"] = space.clip(values)
    return values
