"""An estimate as a JSON object and as GeoJSON."""

from dataclasses import asdict
from typing import Any

import numpy as np

from psap.locate.files import Frame, Survey
from psap.locate.solver import Estimate


def estimate_object(estimate: Estimate, frame: Frame) -> dict[str, Any]:
    return {
        **frame.place(estimate.x_m, estimate.y_m),
        "hdop": None if estimate.hdop is None else round(estimate.hdop, 3),
        "ellipse": {name: round(value, 2) for name, value in asdict(estimate.ellipse).items()},
        "method": estimate.method,
        "rejected": list(estimate.rejected),
        "warnings": list(estimate.warnings),
    }


def estimate_geojson(estimate: Estimate, survey: Survey) -> dict[str, Any]:
    def feature(kind: str, points: Any, **properties: Any) -> dict[str, Any]:
        coordinates = survey.frame.from_metres(np.reshape(points, (-1, 2))).round(7).tolist()
        geometry = {"type": kind, "coordinates": coordinates[0] if kind == "Point" else [coordinates]}
        return {"type": "Feature", "geometry": geometry, "properties": properties}

    position = np.array([estimate.x_m, estimate.y_m])
    stations = {m.station: (m.x_m, m.y_m) for m in survey.measurements}
    features = [
        feature("Point", position, role="network estimate", **estimate_object(estimate, survey.frame)),
        feature("Polygon", position + estimate.ellipse.outline(), role="95 % ellipse"),
        *(
            feature("Point", at, role="station", name=name, rejected=name in estimate.rejected)
            for name, at in stations.items()
        ),
    ]
    return {"type": "FeatureCollection", "features": features}
