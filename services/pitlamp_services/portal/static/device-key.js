// This browser's key for each user. The private half is not extractable: no script can read it.

const ALGORITHM = { name: "ECDSA", namedCurve: "P-256", hash: "SHA-256" };

const utf8 = (value) => new TextEncoder().encode(value);

function base64url(bytes) {
  const base64 = btoa(String.fromCharCode(...new Uint8Array(bytes)));
  return base64.replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");
}

function withKeys(mode, action) {
  return new Promise((resolve, reject) => {
    const opening = indexedDB.open("pitlamp", 1);
    opening.onupgradeneeded = () => opening.result.createObjectStore("keys");
    opening.onerror = () => reject(opening.error);
    opening.onsuccess = () => {
      const transaction = opening.result.transaction("keys", mode);
      const request = action(transaction.objectStore("keys"));
      transaction.oncomplete = () => resolve(request.result);
      transaction.onabort = () => reject(transaction.error);
    };
  });
}

// Members in the order that RFC 7638 hashes them.
async function publicJwk(key) {
  const { crv, kty, x, y } = await crypto.subtle.exportKey("jwk", key.publicKey);
  return { crv, kty, x, y };
}

export const makeKey = () => crypto.subtle.generateKey(ALGORITHM, false, ["sign"]);

export const loadKey = (email) => withKeys("readonly", (keys) => keys.get(email));

export async function saveKey(email, key) {
  await withKeys("readwrite", (keys) => keys.put(key, email));
  navigator.storage?.persist?.();
}

export async function thumbprint(key) {
  return base64url(await crypto.subtle.digest("SHA-256", utf8(JSON.stringify(await publicJwk(key)))));
}

export async function prove(key, challenge) {
  const parts = [{ alg: "ES256", jwk: await publicJwk(key) }, { challenge }];
  const signed = parts.map((part) => base64url(utf8(JSON.stringify(part)))).join(".");
  return `${signed}.${base64url(await crypto.subtle.sign(ALGORITHM, key.privateKey, utf8(signed)))}`;
}
