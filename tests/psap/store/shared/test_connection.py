"""A wrong URL gets one line without its password, and a server that hangs is given up."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem import EcallError
from psap.config import PsapConfig
from psap.store.shared.connection import Address, Connection, DatabaseDownError
from tests.postgres import PASSWORD, free_port

SECRET = "hunter2"


def check_refusal(outcome, cause):
    assert outcome.refused(cause)
    assert len(outcome.err.splitlines()) == 1
    assert SECRET not in outcome.err + outcome.out


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"mysql://u:{SECRET}@127.0.0.1/d", "postgresql://"),
        (f"u:{SECRET}@127.0.0.1", "postgresql://"),
        (f"postgresql://u:x@{SECRET}@127.0.0.1/d", "%40"),
        (f"postgresql://u:{SECRET}/x@127.0.0.1/d", "%2F"),
        (f"postgresql://u:{SECRET}%zz@127.0.0.1/d", "%25"),
        (f"postgresql://u:{SECRET}/d", "port"),
        (f"postgresql://127.0.0.1/d?pasword={SECRET}", "options"),
        (f"postgresql://u:{SECRET}@127.0.0.1:PORT/d", "refused"),
    ],
)
def test_a_wrong_url(ecall, url, cause):
    check_refusal(ecall("psap", "calls", "--database", url.replace("PORT", str(free_port()))), cause)


@given(st.text(":/@%?&=[],# a1", max_size=4), st.text(":/@%?&=[],# a1", max_size=4))
def test_no_spelling_of_a_password_shows_in_the_address(before, after):
    url = f"postgresql://u:{before}{SECRET}{after}@127.0.0.1/d"
    try:
        said = str(Address(PsapConfig(database=url).database))
    except EcallError as error:
        said = str(error)
    assert SECRET not in said


def test_the_configuration_is_printed_without_it(ecall, tmp_path):
    (tmp_path / "psap.toml").write_text(f'database = "postgresql://u:{SECRET}@127.0.0.1/d"')
    assert 'database = "(hidden)"' in ecall("config", tmp_path / "psap.toml").out


@pytest.mark.postgres
def test_what_the_server_refuses(ecall, database):
    check_refusal(ecall("psap", "calls", "--database", database.replace(PASSWORD, SECRET)), "authentication failed")
    check_refusal(ecall("psap", "calls", "--database", database + "x"), "does not exist")
    check_refusal(ecall("psap", "calls", "--database", database), "holds no calls")


@pytest.mark.postgres
def test_of_several_hosts_one_that_answers_is_used(database):
    connection = Connection(Address(database.replace("@", f"@127.0.0.1:{free_port()},")))
    assert connection.execute("SELECT 1") == [(1,)]
    connection.close()


@pytest.mark.postgres
def test_a_server_that_hangs(database, postgres_server):
    connection = Connection(Address(database))
    postgres_server.freeze()
    with pytest.raises(DatabaseDownError, match="no answer"):
        connection.execute("SELECT 1", deadline_s=0.2)
    connection.close()
