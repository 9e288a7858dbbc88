"""Replaces user ids by 64-bit hashes, without a Python step per id.

The hash only groups rows, and never leaves the raw side of a job. Two ids that collide become one
user, which costs one report and no privacy. That is expected once among six billion users.
"""

import hashlib

import numpy as np
import pyarrow as pa

from trilemma.schemes.mixing import mix
from trilemma.schemes.noise import Noise

_LONG_ID = 256
_BYTE_MASKS = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


def draw_salt(insecure_seed: int | None) -> int:
    """New for each run, so that a user's id does not tell which batch holds their report."""
    return int(Noise.for_run(insecure_seed, "user salt").words(1)[0])


def hash_users(ids: pa.Array, salt: int) -> np.ndarray:
    """Hashes a string array without nulls."""
    offsets = np.frombuffer(ids.buffers()[1], np.int32, len(ids) + 1, 4 * ids.offset)
    text = np.zeros(offsets[-1] - offsets[0] + 8, np.uint8)
    if len(text) > 8:
        text[:-8] = np.frombuffer(ids.buffers()[2], np.uint8)[offsets[0] : offsets[-1]]
    words = np.ndarray(len(text) - 7, "<u8", text, strides=1)  # the 8 bytes from each position
    starts, lengths = offsets[:-1] - offsets[0], np.diff(offsets)

    hashes = mix(lengths.astype(np.uint64) + np.uint64(salt))
    for row in np.flatnonzero(lengths > _LONG_ID):
        digest = hashlib.sha256(text[starts[row] : starts[row] + lengths[row]].data).digest()
        hashes[row] ^= np.frombuffer(digest, "<u8", 1)[0]
    for done in range(0, min(int(lengths.max(initial=0)), _LONG_ID), 8):
        longer = lengths > done
        rows = slice(None) if longer.all() else np.flatnonzero(longer)
        word = words[starts[rows] + done] & _BYTE_MASKS.take(np.minimum(lengths[rows] - done, 8))
        hashes[rows] = mix(hashes[rows] ^ word)
    return hashes
