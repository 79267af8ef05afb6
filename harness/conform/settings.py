"""The tester's configuration: how to reach the unit, how to behave, what to expect, and the checks' limits."""

import json
from dataclasses import dataclass, field
from typing import Annotated

from ivs.config import AudioConfig
from modem.errors import EcallError
from modem.host.config import Seconds, SettingError, Within
from modem.msd.codec import encode_msd
from modem.msd.objects import msd_from_object
from modem.telephone.at.config import ModuleConfig
from modem.telephone.numbers import is_emergency
from modem.telephone.sip.config import SipConfig

Count = Annotated[int, Within(0, 1000)]
Decibels = Annotated[float, Within(-100, 100)]


@dataclass(frozen=True)
class Limits:
    """example.toml explains each."""

    timer_margin: Annotated[float, Within(0, 1)] = 0.05
    round_trip_s: Seconds = 0.6
    t2_s: Seconds = 3600.0
    t4_s: Seconds = 5.0
    t5_s: Seconds = 5.0
    t6_s: Seconds = 5.0
    t7_s: Seconds = 20.0
    t8_s: Seconds = 20.0
    fewest_sends: Count = 2
    most_sends: Count = 5
    acks: Count = 5
    timing_samples: Annotated[float, Within(0, 1000)] = 4.0
    lowest_level_dbfs: Decibels = -25.0
    highest_level_dbfs: Decibels = -13.0
    mute_db: Decibels = -10.0
    begin_s: Seconds = 2.8
    stop_s: Seconds = 2.0
    answer_s: Seconds = 2.0
    hang_up_s: Seconds = 5.0
    redial_s: Seconds = 120.0
    no_redial_s: Seconds = 35.0
    brief_watch_s: Seconds = 15.0
    invite_s: Seconds = 10.0
    respond_s: Seconds = 5.0
    rtcp_s: Seconds = 8.0
    call_back_s: Seconds = 30.0
    t9_answers_s: Seconds = 56 * 60.0
    t9_ends_s: Seconds = 63 * 60.0
    position_m: Annotated[float, Within(0, 1e7)] = 150.0
    time_s: Annotated[float, Within(0, 2**32)] = 60.0
    heading_deg: Annotated[float, Within(0, 180)] = 45.0
    gnss_systems: tuple[str, ...] = ("GPS", "Galileo", "SBAS")
    gnss_missed_share: Annotated[float, Within(0, 1)] = 0.01
    gnss_open_sky_m: Annotated[float, Within(0, 1e7)] = 15.0
    gnss_urban_m: Annotated[float, Within(0, 1e7)] = 40.0
    gnss_first_fix_s: Seconds = 60.0
    gnss_blocked_s: Seconds = 60.0
    gnss_reacquisition_s: Seconds = 20.0
    gnss_shortest_s: Seconds = 60.0

    def earliest(self, timer_s: float) -> float:
        return timer_s * (1 - self.timer_margin)

    def latest(self, timer_s: float) -> float:
        return timer_s * (1 + self.timer_margin) + self.round_trip_s


@dataclass(frozen=True)
class Expected:
    """Of an IVS. What is not given is not compared."""

    vin: str | None = None
    vehicle_type: str | None = None
    propulsion: tuple[str, ...] | None = None
    automatic: bool | None = None
    test_call: bool | None = None
    latitude_deg: Annotated[float, Within(-90, 90)] | None = None
    longitude_deg: Annotated[float, Within(-180, 180)] | None = None
    occupants: Annotated[int, Within(0, 255)] | None = None
    heading_deg: Annotated[float, Within(0, 360)] | None = None
    msd_version: Annotated[int, Within(1, 255)] | None = None
    redial_after_msd: bool = False

    def __post_init__(self) -> None:
        if (self.latitude_deg is None) != (self.longitude_deg is None):
            raise SettingError("latitude_deg", "latitude_deg and longitude_deg go together")
        self.vehicle()

    def in_words(self) -> dict[str, str]:
        """For the checks' limits."""
        groups = {
            "expected_trigger": ("automatic", "test_call"),
            "expected_vehicle": ("vin", "vehicle_type", "propulsion"),
            "expected_occupants": ("occupants",),
            "expected_version": ("msd_version",),
        }
        words = {"expected_after_drop": "a call" if self.redial_after_msd else "no call"}
        for name, keys in groups.items():
            given = [f"{key} = {json.dumps(getattr(self, key))}" for key in keys if getattr(self, key) is not None]
            words[name] = ", ".join(given) or f"what [expected] gives for {', '.join(keys)}"
        return words

    def vehicle(self) -> dict[str, object]:
        """Spelt as a decoded MSD has them."""
        propulsion = None if self.propulsion is None else list(self.propulsion)
        values = {"vin": self.vin, "vehicle_type": self.vehicle_type, "propulsion": propulsion}
        given = {key: value for key, value in values.items() if value is not None}
        msd = msd_from_object({"vin": "0" * 17, **given})
        encode_msd(msd)
        return {key: getattr(msd, key) for key in given}


@dataclass(frozen=True)
class Behaviour:
    """The [tester] table."""

    trigger: str | None = None
    number: str | None = None
    ack_value: Annotated[int, Within(0, 15)] = 0
    ring_s: Annotated[float, Within(0, 600)] = 0.0
    preconditions: bool = False
    refuse: Annotated[int, Within(0, 20)] = 0
    refusal_status: Annotated[int, Within(400, 699)] = 486
    wait_s: Annotated[float, Within(1, 3600)] = 90.0
    tries: Annotated[int, Within(1, 20)] | None = None

    def __post_init__(self) -> None:
        try:
            emergency = self.number is not None and is_emergency(self.number)
        except EcallError as error:
            raise SettingError("number", str(error)) from None
        if emergency:
            raise SettingError(
                "number", f"{self.number} may reach the emergency services, and the tester never dials those"
            )


@dataclass(frozen=True)
class ConformSipConfig(SipConfig):
    user: str = "tester"
    unit_password: str | None = field(default=None, repr=False)
    """Of an IVS that registers with us. Without it, any may."""


@dataclass(frozen=True)
class ConformConfig:
    unit: str = ""
    """Its name in the report."""
    module: ModuleConfig | None = None
    audio: AudioConfig = field(default_factory=AudioConfig)
    sip: ConformSipConfig | None = None
    tester: Behaviour = field(default_factory=Behaviour)
    expected: Expected = field(default_factory=Expected)
    limits: Limits = Limits()
