"""Bundles of warranty evidence, taken apart and put together again."""

import hashlib
import json
import zipfile

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec


def unpacked(path):
    with zipfile.ZipFile(path) as container:
        return {name: container.read(name) for name in container.namelist()}


def packed(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as container:
        for name, content in files.items():
            if content is not None:
                container.writestr(name, content)
    return path


def signed_again(files, key):
    """With a manifest that fits them, so that only the deeper checks can object."""
    manifest = json.loads(files["manifest.json"])
    manifest["key"] = key.as_pem(private=False).decode()
    manifest["files"] = {
        name: hashlib.sha256(content).hexdigest()
        for name, content in files.items()
        if content is not None and not name.startswith("manifest")
    }
    text = json.dumps(manifest).encode()
    signature = key.private_key.sign(text, ec.ECDSA(hashes.SHA256()))
    return files | {"manifest.json": text, "manifest.sig": signature}
