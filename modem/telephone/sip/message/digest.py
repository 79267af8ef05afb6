"""Answers a digest challenge (RFC 3261 clause 22, RFC 8760)."""

import functools
import hashlib

from modem.telephone.sip.message.message import Header, Message
from modem.telephone.sip.message.syntax import parameters, quoted, split

# By status: the header that asks, and the one that answers.
CHALLENGES = {401: ("www-authenticate", "Authorization"), 407: ("proxy-authenticate", "Proxy-Authorization")}
_HASHES = {"md5": "md5", "sha-256": "sha256", "sha-512-256": "sha512_256"}
_NONCE_COUNT = "00000001"  # each nonce is used once


def authorisation(response: Message, request: Message, user: str, password: str, cnonce: str) -> Header | None:
    """For the first challenge whose algorithm we have."""
    asking, answering = CHALLENGES[response.status]
    for value in response.every(asking):
        scheme, _, rest = value.partition(" ")
        challenge = parameters(rest, ",")
        hash_name = _HASHES.get(challenge.get("algorithm", "md5").lower().removesuffix("-sess"), "")
        if scheme.lower() == "digest" and hash_name in hashlib.algorithms_available and "nonce" in challenge:
            return answering, _credentials(challenge, hash_name, request, user, password, cnonce)
    return None


def hash_of(hash_name: str, *fields: str | bytes) -> str:
    data = (each.encode("latin-1") if isinstance(each, str) else each for each in fields)
    return hashlib.new(hash_name, b":".join(data)).hexdigest()


def _credentials(
    challenge: dict[str, str], hash_name: str, request: Message, user: str, password: str, cnonce: str
) -> str:
    digest = functools.partial(hash_of, hash_name)
    realm = challenge.get("realm", "")
    nonce = challenge["nonce"]
    algorithm = challenge.get("algorithm", "MD5")
    offered = split(challenge.get("qop", ""))
    qop = next((each for each in ("auth", "auth-int") if each in offered), None)

    a1 = digest(user, realm, password.encode())
    if algorithm.lower().endswith("-sess"):
        a1 = digest(a1, nonce, cnonce)
    a2 = digest(request.method, request.uri)
    if qop == "auth-int":
        a2 = digest(request.method, request.uri, digest(request.body))
    response = digest(a1, nonce, _NONCE_COUNT, cnonce, qop, a2) if qop else digest(a1, nonce, a2)

    texts = {"username": user, "realm": realm, "nonce": nonce, "uri": request.uri, "response": response}
    if "opaque" in challenge:
        texts["opaque"] = challenge["opaque"]
    fields = [f"{name}={quoted(text)}" for name, text in texts.items()]
    fields.append(f"algorithm={algorithm}")
    if qop:
        fields += [f"qop={qop}", f"nc={_NONCE_COUNT}", f'cnonce="{cnonce}"']
    return "Digest " + ", ".join(fields)
