"""Public randomness: what client and server both derive from the public seed.

docs/formats.md specifies it to the bit. It shares nothing with the private noise.
"""

import hashlib

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

SEED_BITS = 128


def public_blocks(seed: int, label: str, numbers: np.ndarray, count: int = 1) -> np.ndarray:
    """Blocks 0 to `count` − 1 of each number's stream, as rows of 2·`count` 64-bit words.

    Block j of number i is AES-128(key, i ‖ j), where key depends on the seed and the label.
    """
    material = b"trilemma/v1/%s/%s" % (label.encode(), seed.to_bytes(SEED_BITS // 8, "big"))
    key = hashlib.sha256(material).digest()[:16]
    plain = np.zeros((len(numbers), count, 2), "<u8")
    plain[:, :, 0] = numbers[:, None]
    if count > 1:
        plain[:, :, 1] = np.arange(count)
    out = np.empty(plain.nbytes + 16, np.uint8)  # the cipher asks for a block of slack
    encryptor = Cipher(algorithms.AES(key), modes.ECB()).encryptor()
    encryptor.update_into(plain.reshape(-1).view(np.uint8).data, out.data)
    return out[: plain.nbytes].view("<u8").reshape(len(numbers), 2 * count)


def public_signs(seed: int, label: str, numbers: np.ndarray, length: int) -> np.ndarray:
    """The first `length` bits of each number's stream, as rows of +1 (for 0) and −1 (for 1)."""
    octets = public_blocks(seed, label, numbers, -(-length // 128)).view(np.uint8)
    bits = np.unpackbits(octets, axis=1, count=length, bitorder="little")
    return 1 - 2 * bits.view(np.int8)
