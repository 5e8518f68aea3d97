import pytest

from pemsd.errors import SettingsError
from pemsd.settings.setup import load_setup, override_setup, rewired

INSTRUMENT = '[[instrument]]\nname = "{}"\nprotocol = "lines"\nport = "p"\nchannels = ["{}"]\n'


@pytest.fixture
def recorded(write):
    write("600,1200\n1800,2000", "curve.csv")
    return load_setup(
        write(
            '[test]\nrules = "euro-vi-d"\n[gas.nox_ppm]\nspan_gas = 1800\n'
            '[engine]\nmax_power_kw = 300\nwhtc_work_kwh = 29\nfull_load = "curve.csv"\n'
            + INSTRUMENT.format("gas", "nox_ppm")
            + INSTRUMENT.format("efm", "exhaust_flow_kgh")
        )
    )


def test_each_changed_key_is_listed_and_the_others_stay(write, recorded):
    changes = '[Engine]\nMax_Power_kW = 330\nwhtc_work_kwh = 29\n[[instrument]]\nname = "efm"\ndelay_s = 2'
    setup = override_setup(recorded, write(changes, "elsewhere/new.toml"))
    assert setup.overrides == [
        {"key": "engine.max_power_kw", "recorded": 300, "used": 330},
        {"key": "instrument.efm.delay_s", "recorded": 0, "used": 2},
    ]
    assert [item.name for item in setup.settings.instrument] == ["gas", "efm"]
    assert setup.full_load == [(600, 1200), (1800, 2000)]


def test_another_rule_set_takes_effect(write, recorded):
    setup = override_setup(recorded, write('[test]\nrules = "euro-7"', "new.toml"))
    assert setup.overrides == [{"key": "test.rules", "recorded": "euro-vi-d", "used": "euro-7"}]
    assert setup.rules.windows.threshold_pct == 6


def test_a_changed_file_counts_only_when_it_is_named_again(write, recorded):
    write("600,1000\n1800,1500", "curve.csv")
    assert override_setup(recorded, write("", "new.toml")).full_load[0] == (600, 1200)
    setup = override_setup(recorded, write('[engine]\nfull_load = "curve.csv"', "new.toml"))
    assert setup.full_load[0] == (600, 1000)
    assert [change["key"] for change in setup.overrides] == ["file curve.csv"]


@pytest.mark.parametrize(
    "content",
    ["[engine]\nmax_power = 1", "engine = 3", "mqtt = 3", "can = 3", "table = 3", "instrument = 3", "test = []"],
)
def test_a_faulty_override_names_its_file(write, recorded, content):
    with pytest.raises(SettingsError, match=r"new\.toml"):
        override_setup(recorded, write(content, "new.toml"))


def test_keys_are_matched_in_any_letter_case_at_any_depth(write, recorded):
    setup = override_setup(recorded, write("[Gas.NOx_ppm]\nSpan-Gas = 900", "new.toml"))
    assert setup.overrides == [{"key": "gas.nox_ppm.span_gas", "recorded": 1800, "used": 900}]


def test_a_column_is_named_anew_as_a_whole(write):
    recorded = load_setup(write('[table.columns]\nnox_ppm = { name = "NOx", scale = 2 }\nco_ppm = "CO"'))
    columns = override_setup(
        recorded, write("[table.columns]\nnox_ppm = { number = 3 }", "new.toml")
    ).settings.table.columns
    assert (columns["nox_ppm"].name, columns["nox_ppm"].number, columns["nox_ppm"].scale) == (None, 3, 1)
    assert columns["co_ppm"].name == "CO"


def test_a_resumed_test_takes_only_its_wiring_from_the_current_file(write):
    recorded = load_setup(write('[can]\nchannel = "can0"\nrequests = true\n[can.addresses]\ncoolant_k = 0'))
    can = rewired(recorded, load_setup(write('[can]\nchannel = "can1"'))).settings.can
    assert (can.channel, can.requests, can.addresses) == ("can1", False, {"coolant_k": 0})
