"""Distributed SGD in which each user sends a few private bits of one gradient, once.

It fits a logistic regression to made-up data. Every round asks new users, so each spends ε once.

    python examples/private_sgd.py
"""

import numpy as np

from trilemma.schemes import SQKR

DIMENSION, ROUNDS, USERS_PER_ROUND, STEP = 20, 15, 2000, 30.0
data = np.random.default_rng(0)  # makes up the users; the private noise never comes from NumPy
TRUE_WEIGHTS = 4 * data.normal(size=DIMENSION)


def chance(features: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-features @ weights))


def new_users(count: int) -> tuple[np.ndarray, np.ndarray]:
    features = data.normal(size=(count, DIMENSION))
    features /= np.linalg.norm(features, axis=1, keepdims=True)
    return features, data.random(count) < chance(features, TRUE_WEIGHTS)


def main() -> None:
    scheme = SQKR(size=DIMENSION, epsilon=4.0)
    private, plain = np.zeros(DIMENSION), np.zeros(DIMENSION)
    for _ in range(ROUNDS):
        features, labels = new_users(USERS_PER_ROUND)
        # On the devices. These gradients are at most 1 long; `encode` would clip longer ones.
        reports = scheme.encode((chance(features, private) - labels)[:, None] * features)
        # On the server.
        private -= STEP * scheme.estimate(scheme.count(reports)).values
        plain -= STEP * (chance(features, plain) - labels) @ features / len(labels)

    features, labels = new_users(20_000)
    for name, weights, bits in (
        ("private", private, scheme.report_bits),
        ("plain", plain, 32 * DIMENSION),
    ):
        print(
            f"{name}: {np.mean((features @ weights > 0) == labels):.1%} correct, {bits} bits "
            "per user"
        )


if __name__ == "__main__":
    main()
