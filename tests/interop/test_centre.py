"""Several nodes behind Kamailio. `make bench ONLY=centre` does the same with over 5,000 calls."""

from tests.interop.centre import killed_at_random
from tests.interop.peers import in_a_namespace

pytestmark = in_a_namespace()


def test_no_acknowledged_msd_is_missing_or_doubled_after_kills(tmp_path, postgres_server):
    tally = killed_at_random(tmp_path, postgres_server, calls=200, per_s=10, seed=1, pause_s=(2, 4))
    assert tally.acknowledged > 100
    assert tally.database_kills > 0
    assert (tally.missing, tally.doubled) == (0, 0)
