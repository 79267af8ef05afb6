"""An NMEA log as a stream of epochs. The IVS's own reader says what is a fix, and where."""

import functools
import operator
import re
import sys
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from ivs.gnss import DAY_S, EARLIEST_LOGGED_YEAR, LONGEST_STEP_WITHOUT_FIX_S, Navigator
from modem.errors import EcallError

_BLOCK_BYTES = 1 << 16
_LONGEST_SENTENCE_BYTES = 170
_SENTENCE = re.compile(rb"\$([A-Z]{5},[^$*\x00-\x1f\x7f-\xff]{0,150})\*([0-9A-Fa-f]{2})")
_BY_TALKER = {"GL": "GLONASS", "GA": "Galileo", "GB": "BeiDou", "BD": "BeiDou", "GQ": "QZSS", "QZ": "QZSS"}
# GSA's last field, from NMEA 4.10. Number 1 has SBAS too, so the satellite's number decides.
_BY_SYSTEM_ID = {"2": "GLONASS", "3": "Galileo", "4": "BeiDou", "5": "QZSS", "6": "NavIC"}
_BY_NUMBER = ((1, 32, "GPS"), (33, 64, "SBAS"), (65, 96, "GLONASS"), (120, 158, "SBAS"), (301, 336, "Galileo"))


@dataclass(frozen=True)
class Epoch:
    """What the receiver said of one moment."""

    elapsed_s: float
    """Since the log began. A clock that is being set does not disturb it."""
    second_of_day: float | None
    position: tuple[float, float] | None
    """None without a measured fix."""
    line: int
    """Of its last sentence in the file."""


class Log:
    """Its counts are whole once `epochs` has ended."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.sentences: Counter[str] = Counter()
        self.bad_checksums = 0
        self.systems: set[str] = set()
        """Those of which a satellite was used or received. One that is only in the almanac does not count."""
        self.datums: set[str] = set()
        self._pdop_sum = 0.0
        self._pdop_count = 0

    @property
    def mean_pdop(self) -> float | None:
        return self._pdop_sum / self._pdop_count if self._pdop_count else None

    def epochs(self) -> Iterator[Epoch]:
        navigator = Navigator(earliest_year=EARLIEST_LOGGED_YEAR)
        epoch = None
        kinds_in_epoch: set[str] = set()
        for line, sentence, fields in self._checked_sentences():
            kind = fields[0][2:]
            self._note(kind, fields)
            if kind not in ("RMC", "GGA", "GLL"):
                continue
            second = _second_of_day(fields[5] if kind == "GLL" and len(fields) > 5 else fields[1])
            navigator.feed(sentence, 0)
            position = _position(navigator, second)
            # Until it knows the time, a receiver's epochs show only by its sentences coming round again.
            is_new = epoch is None or second != epoch.second_of_day or (second is None and kind in kinds_in_epoch)
            elapsed_s = epoch.elapsed_s if epoch else 0.0
            if epoch and is_new:
                yield epoch
                elapsed_s += _step_s(epoch, second)
                kinds_in_epoch.clear()
            kinds_in_epoch.add(kind)
            epoch = Epoch(elapsed_s, second, position, line)
        if epoch:
            yield epoch

    def _checked_sentences(self) -> Iterator[tuple[int, bytes, list[str]]]:
        for line, match in self._matches():
            if functools.reduce(operator.xor, match[1]) == int(match[2], 16):
                yield line, match[0], match[1].decode().split(",")
            else:
                self.bad_checksums += 1

    def _matches(self) -> Iterator[tuple[int, re.Match[bytes]]]:
        try:
            if str(self.path) == "-":
                yield from _matches_in(sys.stdin.buffer)
            else:
                with self.path.open("rb") as stream:
                    yield from _matches_in(stream)
        except OSError as error:
            raise EcallError(f"cannot read {self.path}: {error.strerror}") from None

    def _note(self, kind: str, fields: list[str]) -> None:
        self.sentences[kind] += 1
        talker = fields[0][:2]
        if kind == "GSA" and len(fields) >= 18:
            system = _BY_SYSTEM_ID.get(fields[18]) if len(fields) > 18 else None
            for number in fields[3:15]:
                self._note_satellite(system or _BY_TALKER.get(talker), number)
            if fields[2] in ("2", "3") and re.fullmatch(r"[0-9]+(\.[0-9]*)?", fields[15]):
                self._pdop_sum += float(fields[15])
                self._pdop_count += 1
        elif kind == "GSV":
            for number, strength in zip(fields[4::4], fields[7::4], strict=False):
                if strength.strip("0."):
                    self._note_satellite(_BY_TALKER.get(talker), number)
        elif kind == "DTM" and fields[1] and len(self.datums) < 10:
            self.datums.add(fields[1])

    def _note_satellite(self, system: str | None, number: str) -> None:
        if not number.isdigit() or not int(number):
            return
        if system:
            self.systems.add(system)
        else:
            self.systems.update(name for lowest, highest, name in _BY_NUMBER if lowest <= int(number) <= highest)


def _matches_in(stream: IO[bytes]) -> Iterator[tuple[int, re.Match[bytes]]]:
    """Each with its line. Sentences may be run together, or mixed with binary frames."""
    rest = b""
    line = 1
    while block := stream.read(_BLOCK_BYTES):
        data = rest + block.replace(b"\0", b"")  # without its zero bytes, UTF-16 is ASCII
        end = 0
        for match in _SENTENCE.finditer(data):
            line += data.count(b"\n", end, match.start())
            end = match.end()
            yield line, match
        rest = data[end:][-_LONGEST_SENTENCE_BYTES:]
        line += data.count(b"\n", end, len(data) - len(rest))


def _second_of_day(text: str) -> float | None:
    found = re.fullmatch(r"([01][0-9]|2[0-3])([0-5][0-9])([0-6][0-9](?:\.[0-9]*)?)", text)
    return 3600 * int(found[1]) + 60 * int(found[2]) + float(found[3]) if found else None


def _position(navigator: Navigator, second: float | None) -> tuple[float, float] | None:
    fix = navigator.fix
    if fix and navigator.has_fix and fix.measured and second is not None and abs(fix.second_of_day - second) < 0.01:
        return fix.latitude_deg, fix.longitude_deg
    return None


def _step_s(epoch: Epoch, second: float | None) -> float:
    """A clock that is set, or a log that begins again, counts as one second."""
    if second is None or epoch.second_of_day is None:
        return 1.0
    step_s = (second - epoch.second_of_day) % DAY_S
    longest_s = DAY_S / 2 if epoch.position else LONGEST_STEP_WITHOUT_FIX_S
    return step_s if step_s <= longest_s else 1.0
