"""Digest authentication."""

import pytest

from modem.telephone.sip.message.digest import authorisation
from modem.telephone.sip.message.message import Message
from modem.telephone.sip.message.syntax import parameters


@pytest.mark.parametrize(
    ("algorithm", "proof"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digest_gives_the_results_of_rfc_7616(algorithm, proof):
    nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    challenge = f'Digest realm="http-auth@example.org", qop="auth, auth-int", algorithm={algorithm}, nonce="{nonce}"'
    response = Message([("WWW-Authenticate", challenge)], status=401)
    request = Message([], b"", "GET", "/dir/index.html")
    _, value = authorisation(response, request, "Mufasa", "Circle of Life", cnonce)
    assert parameters(value, ",")["response"] == proof
