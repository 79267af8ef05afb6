"""The store that a centre's nodes share, in PostgreSQL. Each node still keeps a whole copy in its own SQLite file.

    a node's own entries --> its file --> the centre's journal --> every node's file --> that node's desk

So a node needs PostgreSQL for nothing but the others' news. The centre's journal gives all entries one order, and each
file comes to have a call's entries in that order. The same rules then give the same incident everywhere.
"""

from modem.errors import require

require("psycopg", "shared")
