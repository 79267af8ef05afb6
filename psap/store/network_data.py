"""What a network sends with a call, beside its MSDs."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from modem.telephone.interface import Attachment, AudioQuality, Located
from modem.telephone.location import Cell, Location

# For each call. Of locations the newest are kept, and of attachments the first.
MAX_LOCATIONS = 20
MAX_ATTACHMENTS = 32


@dataclass(frozen=True)
class NetworkData:
    """Locations are oldest first."""

    locations: tuple[Location, ...] = ()
    location_references: tuple[str, ...] = ()
    cell: Cell | None = None
    attachments: tuple[Attachment, ...] = ()
    audio: AudioQuality | None = None

    def with_news(self, news: Located | Attachment | AudioQuality) -> "NetworkData":
        if isinstance(news, AudioQuality):
            return replace(self, audio=news)
        if isinstance(news, Attachment):
            return replace(self, attachments=tuple(dict.fromkeys((*self.attachments, news)))[:MAX_ATTACHMENTS])
        earlier = [each for each in self.locations if each not in news.locations]
        references = dict.fromkeys((*self.location_references, *news.references))
        return replace(
            self,
            locations=(*earlier, *news.locations)[-MAX_LOCATIONS:],
            location_references=tuple(references)[-MAX_LOCATIONS:],
            cell=news.cell or self.cell,
        )

    def to_object(self) -> dict[str, Any]:
        """Attachments are only named."""
        return {
            "locations": [asdict(each) for each in self.locations],
            "location_references": list(self.location_references),
            "cell": asdict(self.cell) if self.cell else None,
            "attachments": [{"type": a.type, "name": a.name, "bytes": len(a.content)} for a in self.attachments],
            "audio": asdict(self.audio) if self.audio else None,
        }

    @classmethod
    def from_object(cls, stored: dict[str, Any], attachments: tuple[Attachment, ...]) -> "NetworkData":
        return cls(
            tuple(Location(**each) for each in stored["locations"]),
            tuple(stored["location_references"]),
            Cell(**stored["cell"]) if stored["cell"] else None,
            attachments,
            AudioQuality(**stored["audio"]) if stored["audio"] else None,
        )
