"""Other ways to find frequent strings: prefix extension, and pure-ldp's three methods."""

import math
import os
import random
import string
import sys
from types import SimpleNamespace

import numpy as np

CANDIDATES = 200
PURE_LDP_METHODS = ("PEM", "SFP", "TreeHist")


def prefix_extension(
    texts: list[bytes], counts: np.ndarray, epsilon: float, length: int, rng: np.random.Generator
) -> int:
    """How many of the last step's candidates somebody holds (Wang, Li and Jha 2017).

    Each group reports two more bytes than the one before, by optimal local hashing. With ideal
    hashes the candidates' supports are independent sums of two binomials, and are drawn as such.
    """
    steps, outputs = -(-length // 2), round(math.exp(epsilon)) + 1
    kept = math.exp(epsilon) / (math.exp(epsilon) + outputs - 1)
    padded, left = np.array(texts, f"S{2 * steps}"), counts.copy()
    alive = np.flatnonzero([len(text) <= length for text in texts])
    for step in range(steps):
        group = rng.binomial(left, 1 / (steps - step))
        left -= group
        prefixes, own = np.unique(padded[alive].astype(f"S{2 * step + 2}"), return_inverse=True)
        users, held = int(group.sum()), np.bincount(own, group[alive]).astype(int)
        supports = rng.binomial(held, kept) + rng.binomial(users - held, 1 / outputs)
        unheld = (CANDIDATES if step else 1) * 2**16 - len(prefixes)
        supports = np.append(supports, _largest(unheld, users, 1 / outputs, rng))
        best = np.argsort(supports + rng.random(len(supports)))[-CANDIDATES:]
        alive = alive[np.isin(own, best)]
    return len(alive)


def _largest(draws: int, trials: int, chance: float, rng: np.random.Generator) -> np.ndarray:
    """The largest few of many binomial draws, from how many of them take each value."""
    values = np.arange(trials + 1)
    ratios = (trials - values[:-1]) / values[1:] * chance / (1 - chance)
    logs = np.append(0, np.log(ratios).cumsum())
    chances = np.exp(logs - logs.max())[::-1]
    sizes = rng.multinomial(draws, chances / chances.sum())
    return values[::-1].repeat(np.diff(sizes.cumsum().clip(max=CANDIDATES), prepend=0))


def pure_ldp(method: str, values: list[str], epsilon: float, top: int, seed: int) -> set[str]:
    """What it lists, when told that the values are lower-case words of one length.

    Its default oracle keeps a count for every possible string, so this uses its count-mean sketch.
    """
    sys.path.append(os.environ["PURE_LDP"])
    import xxhash
    from pure_ldp import core, heavy_hitters
    from pure_ldp.frequency_oracles import CMSClient, CMSServer

    # It hashes str, which xxhash 4 refuses, and makes an array of size None, which NumPy refuses.
    class Sketch(CMSServer):
        d = property(lambda self: 0, lambda self, size: None)

    core.xxhash = SimpleNamespace(xxh64=lambda text, seed: xxhash.xxh64(text.encode(), seed=seed))
    random.seed(seed)
    np.random.seed(seed)
    sketch = Sketch(epsilon, 16, 1024)
    sender = CMSClient(epsilon, sketch.get_hash_funcs(), 1024)
    shared = {"max_string_length": len(values[0]), "fragment_length": 2, "index_mapper": str}
    shared |= {"alphabet": string.ascii_lowercase} | (
        {"start_length": 0} if method == "PEM" else {}
    )
    client = getattr(heavy_hitters, method + "Client")(epsilon, fo_client=sender, **shared)
    server = getattr(heavy_hitters, method + "Server")(epsilon, fo_server=sketch, **shared)
    if method == "SFP":
        server.alphabet = set(server.alphabet)
    for value in values:
        server.aggregate(client.privatise(value))
    return set(server.find_heavy_hitters(k=top)[0])
