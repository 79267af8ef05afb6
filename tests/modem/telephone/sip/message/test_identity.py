"""Who is calling, and from which cell."""

import pytest
from hypothesis import given

from modem.telephone.sip.message.identity import cell_of, identity_of
from modem.telephone.sip.message.message import Message
from tests.modem.telephone.sip.far_end import NG
from tests.modem.telephone.sip.strategies import TEXT

IMSI = "<sip:234150999999999@ims.mnc015.mcc234.3gppnetwork.org>"


def request_with(*lines):
    return Message([tuple(line.split(": ", 1)) for line in lines])


@pytest.mark.parametrize(
    ("lines", "caller"),
    [
        ([f"P-Asserted-Identity: {IMSI}, <tel:+44-7700-900001>", "From: <sip:+447700900009@h>"], "+447700900001"),
        ([f"P-Asserted-Identity: {IMSI}", "P-Asserted-Identity: <sip:+447700900001@h;user=phone>"], "+447700900001"),
        ([f"P-Asserted-Identity: {IMSI}", "P-Preferred-Identity: <tel:+447700900002>"], "+447700900002"),
        (["From: <tel:+447700900009>", "Remote-Party-ID: <sip:07700900003@h>;party=calling"], "07700900003"),
        (["Remote-Party-ID: <tel:+447700900003>;party=called", "From: Doe, Jo <tel:+447700900009>"], "+447700900009"),
        ([f"From: {IMSI};tag=1"], IMSI.strip("<>")),
        (["P-Asserted-Identity: <sip:anonymous@anonymous.invalid>", "From: <sip:car@h>"], "sip:car@h"),
        (["From: nonsense"], ""),
    ],
)
def test_the_networks_word_comes_first_and_a_number_before_an_imsi(lines, caller):
    assert identity_of(request_with(*lines)).caller == caller


@pytest.mark.parametrize(
    ("value", "parts"),
    [
        ("3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500FF0012A01", ("234", "15", 0xFF, 0x12A01)),
        ('3GPP-E-UTRAN-TDD;utran-cell-id-3gpp="31041000FF0012A01"', ("310", "410", 0xFF, 0x12A01)),
        ("3GPP-NR-FDD; utran-cell-id-3gpp=234150000FF000012A01", ("234", "15", 0xFF, 0x12A01)),
        ("3GPP-GERAN; cgi-3gpp=2341500FF2A01", ("234", "15", 0xFF, 0x2A01)),
        ("3GPP-GERAN; cgi-3gpp=1, 3GPP-GERAN; cgi-3gpp=2341500FF2A01; network-provided", ("234", "15", 0xFF, 0x2A01)),
        ("3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=odd", (None, None, None, None)),
    ],
)
def test_a_cell_is_split_only_where_its_form_is_known(value, parts):
    cell = cell_of(request_with(f"P-Access-Network-Info: {value}"))
    assert (cell.mcc, cell.mnc, cell.area, cell.cell) == parts
    assert cell.id in value


@given(TEXT, TEXT)
def test_any_header_gives_printable_text(identity, cell_id):
    request = request_with(f"From: {identity}", f"P-Access-Network-Info: 3GPP-NR;utran-cell-id-3gpp={cell_id}")
    assert identity_of(request).caller.isprintable()
    assert repr(cell_of(request)).isprintable()


def test_the_number_and_the_cell_are_in_the_calls_record(centre, far):
    far.sender = f"{IMSI};tag=far"
    cell = "P-Access-Network-Info: 3GPP-E-UTRAN-FDD; utran-cell-id-3gpp=2341500FF0012A01"
    far.call(NG, f"P-Asserted-Identity: {IMSI}", "P-Asserted-Identity: <tel:+447700900001>", cell)
    assert centre.shown()["caller"] == "+447700900001"
    assert centre.shown()["cell"]["id"] == "2341500FF0012A01"
