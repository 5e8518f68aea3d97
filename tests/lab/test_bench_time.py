import pytest

from pemsd.lab.vehicles import life_km
from tests.lab.support import faster, statuses, temperatures, write

LINE = "bench-time road.csv --bench sbc.csv --road-km 400"


@pytest.fixture(autouse=True)
def _steady(_in_scratch_folder):
    temperatures("road.csv", (360, 810))
    temperatures("sbc.csv", (1200, 805))


def catalysts(*temperatures_c, nox_k=18_000):
    rows = [
        (f"at-{c}", c, hours, 0.5 + 1e-3 * hours * faster(c, 800, 21_000), 0.04 + 1e-4 * hours * faster(c, 800, nox_k))
        for c in temperatures_c
        for hours in (0, 50, 100)
    ]
    write("catalysts.csv", "catalyst,temperature_c,hours,co,nox", rows)


def test_a_constant_temperature_is_its_own_reference_and_400_km_scale_by_50(lab):
    result = lab(f"{LINE} --life-km 20000")
    assert (result["reference_k"], result["scale"]) == pytest.approx((805 + 273.15, 50))
    assert result["bench_hours"] == pytest.approx(1.1 * 50 * 0.1 * faster(812.5, 805, 18_500))


def test_the_reference_is_where_the_texts_iteration_ends(lab):
    temperatures("sbc.csv", *[(40, 800), (15, 890), (5, 843)] * 20)
    temperatures("road.csv", (1800, 600), (900, 774.9))
    reference_c = 900.0
    while sum(s * faster(c, reference_c, 18_500) for s, c in ((40, 805), (15, 895), (5, 845))) < 60:
        reference_c -= 0.002
    hours = 50 * (0.5 * faster(612.5, reference_c, 18_500) + 0.25 * faster(762.5, reference_c, 18_500))
    result = lab(f"{LINE} --wheels 2 --engine-cc 125 --max-speed-kmh 95")
    assert result["reference_k"] == pytest.approx(reference_c + 273.15, abs=0.003)
    assert result["bench_hours"] == pytest.approx(1.1 * hours, rel=1e-4)


@pytest.mark.parametrize(
    ("vehicle", "km"),
    [
        ((2, 50, 25), 5500),
        ((2, 50, 45), 11_000),
        ((2, 50, 60), 20_000),
        ((2, 300, 129), 20_000),
        ((2, 300, 130), 35_000),
        ((2, 900, 200), 35_000),
        ((3, 50, 25), 11_000),
        ((3, 900, 150), 20_000),
    ],
)
def test_useful_life_by_class(vehicle, km):
    assert life_km(*vehicle) == km


@pytest.mark.parametrize(("share", "status"), [(0.945, "fail"), (0.955, "pass")])
def test_the_ageing_must_reach_95_percent(lab, share, status):
    target_s = 1.1 * 5 * 360 * faster(812.5, 805, 18_500)
    temperatures("first.csv", (1000, 805))
    temperatures("rest.csv", (round(share * target_s) - 1000, 805))
    result = lab(f"{LINE} --life-km 2000 --aged first.csv --aged rest.csv")
    assert result["achieved"]["share_pct"] == pytest.approx(100 * share, abs=0.03)
    assert statuses(result) == {"achieved_ageing": status}


def test_the_lowest_r_is_found_and_used(lab):
    catalysts(800, 850, 900)
    result = lab(f"{LINE} --life-km 20000 --catalysts catalysts.csv")
    assert result["reactivity"]["found_k"] == pytest.approx({"co": 21_000, "nox": 18_000})
    assert result["bench_hours"] == pytest.approx(5.5 * faster(812.5, 805, 18_000))
    assert statuses(result) == {"reactivity_settled": "pass"}


def test_an_r_far_from_the_estimate_asks_for_another_round(lab):
    catalysts(800, 850, 900, nox_k=17_500)
    result = lab("bench-time --catalysts catalysts.csv")
    assert (result["reactivity"]["next_k"], statuses(result)) == (pytest.approx(18_000), {"reactivity_settled": "fail"})


def test_what_breaks_the_procedure_is_refused_with_the_clause(refusal):
    line = f"{LINE} --life-km 20000"
    assert refusal(f"{line} --road-bin-c 26").endswith("Annex 3, 2.3)")
    assert refusal(f"{line} --bench-bin-c 11").endswith("Annex 3, 2.5)")
    catalysts(800, 900)
    assert refusal("bench-time --catalysts catalysts.csv").endswith("Annex 4, 4.2)")
    temperatures("sbc.csv", (1199, 805))
    assert "sbc.csv: The bench data last 1199 s" in refusal(line)
    temperatures("road.csv", (360, 810), step_s=2)
    assert refusal(line).endswith("1 Hz or more. (UN GTR on two- and three-wheeler durability, Annex 3, 2.3)")
