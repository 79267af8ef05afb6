"""A module's profile."""

import pytest

from modem import EcallError
from modem.telephone.at.config import check_command


@pytest.mark.parametrize(
    "command", ["AT+CSQ;+CFUN=0", "AT\rATH", "ATE0D4567", "atd4567", "at+cecall=0", 'AT+CPIN="1"', "AT+CSQ\n", "A/"]
)
def test_a_profile_holds_only_single_harmless_commands(command):
    with pytest.raises(EcallError):
        check_command(command)
