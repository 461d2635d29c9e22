"""WireGuard's first message, for an edge whose clock a test can set. No real one's can be."""

import base64
import hashlib
import hmac
import os
import struct

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305


def _hash(data):
    return hashlib.blake2s(data).digest()


def _derive(chain, secret):
    seed = hmac.digest(chain, secret, "blake2s")
    chain = hmac.digest(seed, b"\1", "blake2s")
    return chain, hmac.digest(seed, chain + b"\2", "blake2s")


def initiation(private_key, centre_key, unix_seconds):
    own = X25519PrivateKey.from_private_bytes(base64.b64decode(private_key))
    centre, ephemeral = base64.b64decode(centre_key), X25519PrivateKey.generate()
    chain = _hash(b"Noise_IKpsk2_25519_ChaChaPoly_BLAKE2s")
    seen = _hash(_hash(chain + b"WireGuard v1 zx2c4 Jason@zx2c4.com") + centre)

    part = ephemeral.public_key().public_bytes_raw()
    message = b"\1\0\0\0" + os.urandom(4) + part
    chain, _ = _derive(chain, part)
    stamp = struct.pack(">QI", 2**62 + 10 + unix_seconds, 0)
    for key, plain in ((ephemeral, own.public_key().public_bytes_raw()), (own, stamp)):
        seen = _hash(seen + part)
        chain, secret = _derive(chain, key.exchange(X25519PublicKey.from_public_bytes(centre)))
        part = ChaCha20Poly1305(secret).encrypt(bytes(12), plain, seen)
        message += part
    mac = hashlib.blake2s(message, digest_size=16, key=_hash(b"mac1----" + centre))
    return message + mac.digest() + bytes(16)
