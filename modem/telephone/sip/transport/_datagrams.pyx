# cython: auto_pickle=False
"""Reads a call's packets on Linux, several at once and each with the time of its arrival."""

from cpython.exc cimport PyErr_SetFromErrno
from libc.string cimport memcmp, memcpy

from time import monotonic


cdef extern from "datagrams.h":
    enum:
        DATAGRAMS_AT_ONCE
        DATAGRAM_BYTES
        HOST_BYTES
    ctypedef struct datagram:
        char data[DATAGRAM_BYTES]
        int size
        int port
        unsigned char address[16]
        double age_s
    int read_datagrams(int socket, datagram *out, int most)
    void write_host(const datagram *source, char *host)

LARGEST_PACKET_BYTES = DATAGRAM_BYTES


cdef class DatagramReader:
    """For one socket. Nearly all its packets have one source, so the last is remembered."""

    cdef tuple source
    cdef int port
    cdef unsigned char address[16]

    def read_into(self, list datagrams not None, int socket, Py_ssize_t limit):
        """Until none waits, or the list has `limit`. True if it read any. Raises OSError."""
        cdef datagram read[DATAGRAMS_AT_ONCE]
        cdef Py_ssize_t before = len(datagrams)
        cdef int i, count = DATAGRAMS_AT_ONCE
        cdef double now
        # The GIL is kept: nothing here waits, and a change of threads would cost more than all of it.
        while count == DATAGRAMS_AT_ONCE and len(datagrams) < limit:
            count = read_datagrams(socket, read, min(limit - len(datagrams), DATAGRAMS_AT_ONCE))
            if count < 0:
                PyErr_SetFromErrno(OSError)
            now = monotonic()
            for i in range(count):
                arrived_s = now - read[i].age_s if read[i].age_s >= 0 else None
                datagrams.append((read[i].data[: read[i].size], self.source_of(&read[i]), arrived_s))
        return len(datagrams) > before

    cdef tuple source_of(self, const datagram *read):
        cdef char host[HOST_BYTES]
        if self.source is None or read.port != self.port or memcmp(read.address, self.address, sizeof(self.address)):
            write_host(read, host)
            self.source = host.decode("ascii"), read.port
            self.port = read.port
            memcpy(self.address, read.address, sizeof(self.address))
        return self.source
