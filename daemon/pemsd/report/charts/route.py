"""The route, in kilometres from its start. There is no map under it, for the report loads nothing."""

import numpy as np
from matplotlib.axes import Axes

from pemsd.columns import Columns, Floats, column
from pemsd.report.charts import canvas
from pemsd.report.charts.canvas import AMBER, BELOW_PT, BLUE, GREY, HALF_PT, INK, LEFT_PT, RIGHT_PT, Canvas, Chart
from pemsd.timeline.positions import measured

_KM_PER_DEG = 111.195
_POINTS = 2500
_GAP_S = 5.0
_TOP_PT, _HEIGHT_PT = 28.0, 180.0
# By the part's code; -1 stands for a recording without a test.
_PARTS = {0: ("Urban", INK, 0.7), 1: ("Rural", AMBER, 1.5), 2: ("Motorway", BLUE, 2.6), -1: ("Track", GREY, 1.0)}


def route_chart(samples: Columns) -> Chart:
    fixes = np.flatnonzero(measured(samples))
    if not len(fixes):
        return Chart("Route", "there is no measured position")
    latitude_deg, longitude_deg = samples["latitude_deg"][fixes], samples["longitude_deg"][fixes]
    north_km = (latitude_deg - latitude_deg[0]) * _KM_PER_DEG
    east_deg = (longitude_deg - longitude_deg[0] + 180) % 360 - 180
    east_km = east_deg * _KM_PER_DEG * np.cos(np.radians(latitude_deg.mean()))
    parts = np.nan_to_num(column(samples, "_part")[fixes], nan=-1)

    page = Canvas("route", HALF_PT, _TOP_PT + _HEIGHT_PT + BELOW_PT)
    axes = page.panel(_TOP_PT, _HEIGHT_PT)
    keep = np.unique(np.linspace(0, len(fixes) - 1, _POINTS).round().astype(np.int64))
    for code, (name, colour, width_pt) in _PARTS.items():
        inside = parts[keep] == code
        if inside.any():
            inside[1:] |= inside[:-1].copy()  # on to the next part's first point
            line = (np.where(inside, values[keep], np.nan) for values in (east_km, north_km))
            axes.plot(*line, color=colour, linewidth=width_pt, label=name, zorder=3 - width_pt / 10)
    gaps = np.flatnonzero(np.diff(samples["time_s"][fixes]) > _GAP_S)
    if len(gaps):
        gaps = gaps[:: -(-len(gaps) // 100)]
        axes.plot(east_km[gaps], north_km[gaps], "x", color=canvas.RED, markersize=4, label="Fix lost", zorder=4)
    for index, marker, name in ((0, "o", "Start"), (-1, "s", "End")):
        face = "white" if index == 0 else INK
        axes.plot(east_km[index], north_km[index], marker, color=INK, markerfacecolor=face, markersize=4.5, label=name, zorder=5)
    _same_scale(axes, east_km, north_km)
    axes.set(xlabel="East of the start, km", ylabel="North of the start, km")
    page.key(columns=3)
    return page.chart("Route", "Measured positions, north up.")


def _same_scale(axes: Axes, east_km: Floats, north_km: Floats) -> None:
    width_pt = HALF_PT - LEFT_PT - RIGHT_PT
    km_per_pt = 1.1 * max(np.ptp(east_km) / width_pt, np.ptp(north_km) / _HEIGHT_PT, 0.1 / _HEIGHT_PT)
    for set_limits, values, size_pt in ((axes.set_xlim, east_km, width_pt), (axes.set_ylim, north_km, _HEIGHT_PT)):
        middle_km = (values.min() + values.max()) / 2
        set_limits(middle_km - km_per_pt * size_pt / 2, middle_km + km_per_pt * size_pt / 2)
