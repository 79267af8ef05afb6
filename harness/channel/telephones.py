"""Two telephones that are joined directly. Whoever drives them passes the frames between them."""

from modem.arrays import Floats, Pcm, to_pcm
from modem.link.stream import SILENCE
from modem.telephone.interface import CallState, Ending, News, Processor, Telephone
from modem.telephone.location import Location


class DirectTelephone(Telephone):
    """Set `incoming`, have it carry, and read `outgoing`. Whatever it dials rings its peer at once."""

    can_dial = True

    def __init__(self) -> None:
        self.peer = self
        self.incoming: Floats | Pcm = SILENCE
        self.outgoing: Pcm = SILENCE

    def step(self, now: float) -> tuple[News, ...]:
        return ()

    def carry(self, now: float, process: Processor) -> None:
        sent = None
        if self.state is CallState.ACTIVE:
            sent = process(self.incoming)  # type: ignore[arg-type]  # the modems take whole numbers too
        self.outgoing = SILENCE if sent is None else to_pcm(sent)

    def dial(self, target: str, msd: bytes | None = None, location: Location | None = None) -> None:
        self.state = CallState.DIALLING
        self.peer.state = CallState.RINGING

    def answer(self) -> None:
        self.state = CallState.ACTIVE
        self.peer.state = CallState.ACTIVE

    def hang_up(self) -> None:
        self.drop(Ending("hung up", normal=True))

    def drop(self, ending: Ending) -> None:
        for telephone in (self, self.peer):
            telephone.state = CallState.IDLE
            telephone.ending = ending


def telephone_pair() -> tuple[DirectTelephone, DirectTelephone]:
    one = DirectTelephone()
    other = DirectTelephone()
    one.peer = other
    other.peer = one
    return one, other
