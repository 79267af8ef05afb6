"""The power supply, as far as the kernel reports it under /sys/class."""

from pathlib import Path

from ivs.selftest.observation import Bad, Good, Observation, Untestable

LOW_PERCENT = 10
# Starting the engine pulls the voltage down for a moment.
PATIENCE_S = 5.0
_HARMLESS_HEALTH = ("Good", "Unknown", "Warm", "Cool", "")


def observe_supply(classes: Path) -> Observation:
    """`classes` is /sys/class."""
    seen = []
    faults = []
    for folder in sorted(classes.glob("power_supply/*")):
        is_reported = any(_read(folder / name) for name in ("health", "capacity", "capacity_level"))
        if is_reported and _read(folder / "scope") != "Device":  # that would be a mouse's battery
            seen.append(folder.name)
            faults.append(_fault_of(folder))
    for alarm in sorted(classes.glob("hwmon/*/in*_lcrit_alarm")):  # a Raspberry Pi's warning of undervoltage
        name = _read(alarm.with_name("name"))
        seen.append(name)
        if _read(alarm) == "1":
            faults.append(f"{name} reports too low a voltage")
    for fault in faults:
        if fault:
            return Bad(fault, PATIENCE_S)
    if not seen:
        return Untestable("the board reports nothing of it")
    return Good(f"by {', '.join(seen)}")


def _fault_of(folder: Path) -> str | None:
    health = _read(folder / "health")
    capacity = _read(folder / "capacity")
    if _read(folder / "present") == "0":
        return f"{folder.name} is missing" if _read(folder / "type") == "Battery" else None
    if health not in _HARMLESS_HEALTH:
        return f"{folder.name} reports: {health.lower()}"
    is_low = _read(folder / "capacity_level") == "Critical" or (capacity.isdigit() and int(capacity) < LOW_PERCENT)
    return f"{folder.name} is nearly empty" if is_low else None


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip()
    except OSError:  # a driver fails the read of what it does not know
        return ""
