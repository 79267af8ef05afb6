"""The tables in PostgreSQL, and their migration."""

import secrets

from psap.store.schema import StoreError
from psap.store.shared.connection import Connection

MIGRATION_DEADLINE_S = 60.0
_MIGRATION_LOCK = 0x65_43_61_6C_6C  # "eCall"

# Each makes the next version from the one before.
#
# Whoever adds to the journal locks the centre's one row. So positions are committed in their order, and a reader who
# has reached one can have missed none. That lock is taken inside one statement, so no stalled node can hold it.
# A call that is purged leaves one row, of the kind "purged", which keeps it from coming back.
MIGRATIONS = (
    """
    CREATE TABLE ecall_centre (id text NOT NULL, version integer NOT NULL);
    CREATE TABLE ecall_journal (
        position bigint PRIMARY KEY, call text NOT NULL, id bigint NOT NULL, time float8 NOT NULL, node text NOT NULL,
        operator text NOT NULL, kind text NOT NULL, data text NOT NULL, filed float8, UNIQUE (call, id));
    CREATE TABLE ecall_recordings (
        call text NOT NULL, start bigint NOT NULL, content bytea NOT NULL, PRIMARY KEY (call, start));
    CREATE TABLE ecall_nodes (
        name text PRIMARY KEY, run text NOT NULL, backend integer NOT NULL, seen_at timestamptz NOT NULL,
        state text NOT NULL DEFAULT '{}');
    CREATE TABLE ecall_outbox (
        url text NOT NULL, key text NOT NULL, node text NOT NULL, body bytea, PRIMARY KEY (node, url, key));

    CREATE FUNCTION ecall_append(entries json, OUT head bigint, OUT purged text[]) LANGUAGE plpgsql AS $$
    BEGIN
        PERFORM FROM ecall_centre FOR UPDATE;
        head := (SELECT coalesce(max(position), 0) FROM ecall_journal);
        purged := ARRAY(
            SELECT call FROM ecall_journal WHERE id = 0 AND kind = 'purged'
            AND call = ANY (ARRAY(SELECT DISTINCT entry ->> 0 FROM json_array_elements(entries) AS entry)));
        INSERT INTO ecall_journal
            SELECT head + place, entry ->> 0, (entry ->> 1)::bigint, (entry ->> 2)::float8, entry ->> 3, entry ->> 4,
                entry ->> 5, entry ->> 6, (entry ->> 7)::float8
            FROM json_array_elements(entries) WITH ORDINALITY AS new (entry, place)
            WHERE entry ->> 0 <> ALL (purged) ORDER BY place
            ON CONFLICT (call, id) DO NOTHING;
        head := (SELECT coalesce(max(position), 0) FROM ecall_journal);
    END $$;

    CREATE FUNCTION ecall_purge(calls text[], incidents text[], seen bigint) RETURNS text[] LANGUAGE plpgsql AS $$
    DECLARE
        head bigint;
        changed text[];
        going text[];
    BEGIN
        PERFORM FROM ecall_centre FOR UPDATE;
        head := (SELECT coalesce(max(position), 0) FROM ecall_journal);
        changed := ARRAY(
            SELECT incident FROM unnest(calls, incidents) AS old (call, incident)
            WHERE EXISTS (SELECT FROM ecall_journal AS later WHERE later.call = old.call AND later.position > seen));
        going := ARRAY(
            SELECT call FROM unnest(calls, incidents) AS old (call, incident) WHERE incident <> ALL (changed));
        DELETE FROM ecall_journal WHERE call = ANY (going);
        DELETE FROM ecall_recordings WHERE call = ANY (going);
        INSERT INTO ecall_journal
            SELECT head + place, call, 0, extract(epoch FROM now()), '', '', 'purged', '{}', NULL
            FROM unnest(going) WITH ORDINALITY AS gone (call, place);
        RETURN going;
    END $$
    """,
)
VERSION = len(MIGRATIONS)


class WrongDatabaseError(StoreError):
    """It answers, but is not one that we can use."""


def centre_in(connection: Connection) -> str:
    """Its id. It changes nothing."""
    version = version_of(connection)
    if version == 0:
        raise WrongDatabaseError(f"{connection.address} holds no calls; name the one that `ecall psap run` uses")
    if version < VERSION:
        raise WrongDatabaseError(f"{connection.address} has version {version}; start a node of this release first")
    return str(connection.execute("SELECT id FROM ecall_centre")[0][0])


def migrate(connection: Connection, centre_id: str | None = None) -> str:
    """All of it or none. An empty database becomes that centre's, or a new one's. Gives the centre's id."""
    if version_of(connection) < VERSION:
        connection.execute("BEGIN")
        connection.execute("SELECT pg_advisory_xact_lock(%s)", [_MIGRATION_LOCK], MIGRATION_DEADLINE_S)
        version = version_of(connection)  # another node may have been quicker
        for script in MIGRATIONS[version:]:
            connection.execute(script, deadline_s=MIGRATION_DEADLINE_S)
        if version == 0:
            connection.execute("INSERT INTO ecall_centre VALUES (%s, 0)", [centre_id or secrets.token_hex(16)])
        connection.execute("UPDATE ecall_centre SET version = %s", [VERSION])
        connection.execute("COMMIT")
    return centre_in(connection)


def version_of(connection: Connection) -> int:
    """0 for an empty database."""
    # Not to_regclass, whose cache may be from before another node's migration.
    if not connection.execute("SELECT 1 FROM pg_class WHERE relname = 'ecall_centre' AND pg_table_is_visible(oid)"):
        return 0
    version = int(connection.execute("SELECT version FROM ecall_centre")[0][0])
    if version > VERSION:
        raise WrongDatabaseError(f"{connection.address} has version {version} and needs a newer ecall-modem")
    return version
