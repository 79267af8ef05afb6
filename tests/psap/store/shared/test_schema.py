"""The shared store's versions."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from psap.store.schema import StoreError
from psap.store.shared import schema
from psap.store.shared.connection import Address, Connection
from tests.psap.calls import VOLKSWAGEN
from tests.support import FIXTURES

pytestmark = pytest.mark.postgres


def migrated(url):
    with contextlib.closing(Connection(Address(url))) as connection:
        return schema.migrate(connection)


def test_nodes_that_start_together_make_one_centre(database):
    with ThreadPoolExecutor(6) as pool:
        assert len(set(pool.map(migrated, 6 * [database]))) == 1


def test_a_migration_that_fails_leaves_the_older_version_and_a_later_one_is_refused(database, monkeypatch):
    centre_id = migrated(database)
    with monkeypatch.context() as later:
        later.setattr(schema, "VERSION", schema.VERSION + 1)
        later.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS, "CREATE TABLE more (); SELECT 1 / 0"))
        with pytest.raises(StoreError, match="division"):
            migrated(database)
        later.setattr(schema, "MIGRATIONS", (*schema.MIGRATIONS[:-1], "CREATE TABLE more ()"))
        assert migrated(database) == centre_id
    with pytest.raises(StoreError, match="needs a newer"):
        migrated(database)


def test_the_sample_of_version_1_opens_whole(ecall, database, tmp_path):
    with psycopg.connect(database) as connection:
        connection.execute((FIXTURES / "formats/centre-v1.sql").read_text())
    migrated(database)
    (call,) = ecall("psap", "calls", "--database", database, "--json").lines
    assert (call["vin"], call["node"], call["taken_by"], call["cut_off"]) == (VOLKSWAGEN, "north", "Ben", True)
    assert [note["text"] for note in call["notes"]] == ["three hurt"]
    assert ecall("psap", "backup", tmp_path / "copy", "--database", database, "--json").json["missing_recordings"] == 0
