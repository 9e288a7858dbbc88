"""Made-up data: the paper's distributions, and a few more. Never a source of private noise."""

import numpy as np

DISTRIBUTIONS = {
    "frequency": ("geometric", "uniform", "zipf", "single"),
    "mean": ("clusters", "single"),
}


def draw(task: str, name: str, size: int, users: int, rng: np.random.Generator) -> np.ndarray:
    """Values or unit vectors. Every even stretch of them follows the distribution too."""
    if task == "mean":
        if name == "single":
            return np.broadcast_to(np.eye(1, size, dtype=np.float32), (users, size))
        # The paper's: half from N(1, 1) and half from N(10, 1) in each coordinate, scaled to 1.
        vectors = rng.standard_normal((users, size), np.float32)
        vectors += np.resize(np.array([1, 10], np.float32), users)[:, None]
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    ranks = np.arange(size)
    weights = {
        "geometric": 0.8 ** np.minimum(ranks, 2000),
        "uniform": np.ones(size),
        "zipf": 1 / (ranks + 1),
        "single": ranks == 0,
    }[name]
    return rng.choice(size, users, p=weights / weights.sum()).astype(np.int32)
