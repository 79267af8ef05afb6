"""What a module says of itself."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem.telephone.at.status import ModuleStatus
from modem.telephone.interface import ServingNetwork


def test_a_registration_report_is_told_from_a_reply():
    status = ModuleStatus()
    for line, state in (("+CREG: 1,5", 5), ("+CREG: 2", 2), ('+CREG: 1,"0005","0003"', 1), ('+CREG: 2,3,"A","B"', 3)):
        status.read(line)
        assert status.registration == state


def test_every_registration_state():
    def registered(state):
        status = ModuleStatus()
        status.read(f"+CREG: 1,{state}")
        return status.registered

    assert [*filter(registered, range(12))] == [1, 5, 9, 10]


@pytest.mark.parametrize(
    ("lines", "network"),
    [
        (["+CREG: 2,0", '+CEREG: 2,1,"1A2B","01A2D001",7'], ServingNetwork(None, "LTE", "1A2B/1A2D001")),
        (["+CREG: 2,6", "+CEREG: 0,5", '+COPS: 0,2,"20408",7'], ServingNetwork("20408", "LTE", None)),
        (["+CREG: 5,0123,4567"], ServingNetwork(None, None, "123/4567")),
        (['+CREG: 2,1,"FFFF","FFFFFFFF"', '+COPS: 0,0,"A, B",2'], ServingNetwork("A, B", "UMTS", None)),
        (['+COPS: 0,0,"Gone",0', '+CREG: 2,2,"00C3","A13F"'], ServingNetwork()),
    ],
)
def test_the_serving_network(lines, network):
    status = ModuleStatus()
    for line in lines:
        status.read(line)
    assert status.network == network


@given(st.sampled_from(["+CREG:", "+CEREG:", "+COPS:"]), st.text(' ,"0129AF', max_size=24))
def test_no_line_gives_a_network_to_a_module_that_is_not_registered(name, rest):
    status = ModuleStatus()
    status.read(name + rest)
    assert status.registered or status.network == ServingNetwork()
