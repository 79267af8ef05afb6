"""TETRA coverage for a trial's report."""

from pathlib import Path
from typing import Any

from harness.iq import open_iq
from harness.tetra.survey import Survey
from modem.errors import EcallError


def site_coverage(path: Path, rate_hz: float | None) -> dict[str, Any]:
    """A recording that cannot be read is reported as such, and does not cost the rest of the report."""
    try:
        with open_iq(path, rate_hz) as recording:
            survey = Survey(recording.rate_hz)
            survey.listen(recording.blocks)
    except EcallError as error:
        return {"file": path.name, "cells": [], "error": str(error).replace("--rate", "tetra_rate_hz")}
    return {"file": path.name, "cells": [cell for cell, _ in survey.cells()], "error": None}
