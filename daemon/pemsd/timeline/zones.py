"""The map method (4.5): areas that the authority has agreed to be urban, rural or motorway."""

import json

import numpy as np

from pemsd.columns import Columns, Floats, column
from pemsd.errors import SettingsError

PARTS = ("urban", "rural", "motorway")


class Zones:
    """GeoJSON polygons with the property "part". Of two that overlap the later wins; outside all is rural."""

    def __init__(self, text: str, name: str) -> None:
        import shapely
        from shapely.geometry import shape

        try:
            document = json.loads(text)
            features = document.get("features", [document])
        except (ValueError, AttributeError, RecursionError) as error:
            raise SettingsError(f"map.zones: {name} is no GeoJSON: {error}") from None
        if not isinstance(features, list) or not features:
            raise SettingsError(f"map.zones: {name} has no features.")
        self._areas = []
        for number, feature in enumerate(features, 1):
            try:
                properties = {key.strip().lower(): value for key, value in feature["properties"].items()}
                part = PARTS.index(properties["part"].strip().lower())
                area = shape(feature["geometry"])
                west, south, east, north = area.bounds
                if area.area == 0 or max(-west, east) > 180 or max(-south, north) > 90:
                    raise ValueError
            except (ValueError, TypeError, KeyError, AttributeError, IndexError, shapely.errors.ShapelyError):
                raise SettingsError(
                    f"map.zones: {name}, feature {number}: needs a polygon in degrees of longitude and latitude, "
                    f'and the property "part" with one of {", ".join(PARTS)}.'
                ) from None
            shapely.prepare(area)
            self._areas.append((part, area))

    def of(self, block: Columns) -> Floats:
        import shapely

        latitude_deg, longitude_deg = column(block, "latitude_deg"), column(block, "longitude_deg")
        zone = np.where(np.isnan(latitude_deg + longitude_deg), np.nan, PARTS.index("rural"))
        for part, area in self._areas:
            zone[shapely.intersects_xy(area, longitude_deg, latitude_deg)] = part
        return zone
