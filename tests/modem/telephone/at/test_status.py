"""What a module says of itself."""

from modem.telephone.at.status import ModuleStatus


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
