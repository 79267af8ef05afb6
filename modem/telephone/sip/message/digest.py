"""Answers a digest challenge (RFC 3261 clause 22, RFC 8760)."""

import hashlib

from modem.telephone.sip.message.message import Headers, Message
from modem.telephone.sip.message.syntax import parameters, quoted, split

CHALLENGES = {401: ("www-authenticate", "Authorization"), 407: ("proxy-authenticate", "Proxy-Authorization")}
_HASHES = {"md5": "md5", "sha-256": "sha256", "sha-512-256": "sha512_256"}


def authorisation(response: Message, request: Message, user: str, password: str, cnonce: str) -> Headers:
    """For the first challenge whose algorithm we have; none if there is no such one."""
    asking, answering = CHALLENGES[response.status]
    for value in response.every(asking):
        scheme, _, rest = value.partition(" ")
        challenge = parameters(rest, ",")
        name = _HASHES.get(challenge.get("algorithm", "md5").lower().removesuffix("-sess"), "")
        if scheme.lower() == "digest" and name in hashlib.algorithms_available and "nonce" in challenge:
            return [(answering, _credentials(challenge, name, request, user, password, cnonce))]
    return []


def _credentials(challenge: dict[str, str], name: str, request: Message, user: str, password: str, cnonce: str) -> str:
    def digest(*fields: str | bytes) -> str:
        data = (each.encode("latin-1") if isinstance(each, str) else each for each in fields)
        return hashlib.new(name, b":".join(data)).hexdigest()

    realm, nonce, algorithm = challenge.get("realm", ""), challenge["nonce"], challenge.get("algorithm", "MD5")
    quality = next((each for each in ("auth", "auth-int") if each in split(challenge.get("qop", ""))), None)
    secret = digest(user, realm, password.encode())
    secret = digest(secret, nonce, cnonce) if algorithm.lower().endswith("-sess") else secret
    subject = digest(request.method, request.uri, *[digest(request.body)] * (quality == "auth-int"))
    count = "00000001"  # each nonce is used once
    proof = digest(secret, nonce, count, cnonce, quality, subject) if quality else digest(secret, nonce, subject)
    texts = {"username": user, "realm": realm, "nonce": nonce, "uri": request.uri, "response": proof}
    texts |= {"opaque": challenge["opaque"]} if "opaque" in challenge else {}
    fields = [*(f"{key}={quoted(text)}" for key, text in texts.items()), f"algorithm={algorithm}"]
    return "Digest " + ", ".join(fields + [f"qop={quality}", f"nc={count}", f'cnonce="{cnonce}"'] * bool(quality))
