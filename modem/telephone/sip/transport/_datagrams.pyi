from modem.telephone.sip.transport.interface import Datagram

LARGEST_PACKET_BYTES: int

class DatagramReader:
    def read_into(self, datagrams: list[Datagram], socket: int, limit: int) -> bool: ...
