import json

import pytest

from pemsd.settings.setup import Setup, load_setup

CLEAN = """[report]
operator = "Jörg Größer"

[engine]
fuel = "natural-gas"
max_power_kw = 330.5

[gas.co2_pct]
pre_zero = -0.01
"""
FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows code page": CLEAN.encode("cp1252"),
    "two encodings": CLEAN.encode().replace("ß".encode(), b"\xdf"),
    "comment in another code page": CLEAN.encode() + "# Проверка".encode("cp1251"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "typographic": CLEAN.replace('= "', "=\u00a0“").replace('"', "”").replace("-0", "−0"),
    "capitals": CLEAN.replace("[engine]", "[Engine]").replace("_kw", "_kW").replace("co2", "CO2"),
    "words": CLEAN.replace("natural-gas", "Natural Gas"),
    "number as text": CLEAN.replace("330.5", '"330.5"'),
    "code fence": f"```toml\n{CLEAN}```\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_saved_form_gives_the_same_settings(write, form):
    assert load_setup(write(FORMS[form])).settings.model_dump(mode="json", exclude_unset=True) == {
        "report": {"operator": "Jörg Größer"},
        "engine": {"fuel": "natural-gas", "max_power_kw": 330.5},
        "gas": {"co2_pct": {"pre_zero": -0.01}},
    }


@pytest.mark.parametrize(
    ("content", "parts"),
    [
        ("[engine]\nmax_power = 3", ['"max_power"', 'Did you mean "max_power_kw"?', "whtc_work_kwh"]),
        ("[engine]\npayload_pct = 3", ["belongs under [vehicle]"]),
        ("[vehicel]", ['Did you mean "vehicle"?']),
        ('[engine]\nfuel = "disel"', ["engine.fuel", 'Did you mean "diesel"?', "natural-gas"]),
        ('[test]\nrules = "euro-vi-dd"', ["test.rules", 'Did you mean "euro-vi-d"?', "euro-7"]),
        ("[test]\nsample_rate_hz = 20", ["test.sample_rate_hz", "10", "20"]),
        ("[engine]\nmax_power_kw = nan", ["engine.max_power_kw", "finite"]),
        ("[engine]\nmax_power_kw = true", ["max_power_kw cannot be true"]),
        ("[can.addresses]\ncoolant_k = true", ["addresses cannot hold true"]),
        ("[engine]\nmax_power_kw = 330,5", ["line 2", "decimal point"]),
        ("[engine]\nmax_power_kw = 330 kW", ["line 2", "number alone"]),
        ("[engine]\nfuel = diesel", ["line 2", "double quotes"]),
        ('[map]\nfile = "C:\\maps"', ["line 2", "backslash"]),
        ("[engine]\nmax_power_kw = 1\nMax_Power_kW = 2", ["twice"]),
        ('[instrument]\nname = "gas"', ["[[instrument]]"]),
        ("[gas.nox]\nspan_gas = 1", ['Did you mean "nox_ppm"?']),
        ("[table.columns]\nco2_ppm = 1\nco2_pct = 2", ["co2_ppm", "twice"]),
        ("[engine]\nmax_power_kw = " + "1" * 5000, ["too many digits"]),
        ('[report]\noperator = "Иванов"'.encode("cp1251"), ["line 2", "UTF-8"]),
        (b"PK\x03\x04", ["plain text"]),
    ],
    ids=lambda value: ascii(value)[:40],
)
def test_a_fault_is_named_with_its_place_and_remedy(refusal, content, parts):
    message = refusal(content)
    assert [part for part in parts if part not in message] == []


@pytest.mark.parametrize(
    "content",
    [
        "[mqtt]\npassword = hunter2",
        '[mqtt]\npassword = ["hunter2"]',
        '[[mqtt]]\npassword = "hunter2"',
        '[tablet]\ntoken = "hunter2"',
    ],
)
def test_messages_never_show_a_secret(refusal, content):
    assert "hunter2" not in refusal(content)


def test_secrets_are_loaded_but_never_written(write):
    setup = load_setup(write('[mqtt]\nusername = "u"\npassword = "hunter2-a"\n[tablet]\ntoken = "hunter2-b"\n'))
    assert (setup.settings.mqtt.password, setup.settings.tablet.token) == ("hunter2-a", "hunter2-b")
    assert "hunter2" not in json.dumps(setup.to_json())


def test_a_setup_survives_json(write):
    setup = load_setup(write(CLEAN))
    again = Setup.from_json(json.loads(json.dumps(setup.to_json())), "recording")
    assert (again.settings.engine, again.rules) == (setup.settings.engine, setup.rules)
    assert again.settings.gases_ppm["co2_ppm"].pre_zero == -100


def test_a_driver_s_secrets_and_logins_in_addresses_are_not_recorded(write):
    content = '[can]\nchannel = "ws://me:hunter2@box/can"\n[can.options]\nPassword = "hunter2"\nfd = true'
    recorded = load_setup(write(content)).to_json()["settings"]["can"]
    assert (recorded["channel"], recorded["options"]) == ("ws://box/can", {"fd": True})


def test_short_forms_and_blanks_mean_what_they_say(write):
    content = '[test]\nrules = " "\n[engine]\nfull_load = ""\n[table]\nseparator = "Tab"\ndry = "CO2_ppm"'
    settings = load_setup(write(content)).settings
    assert (settings.test.rules, settings.engine.full_load) == (None, None)
    assert (settings.table.separator, settings.table.dry) == ("\t", ["co2_ppm"])


def test_a_huge_concentration_is_refused(refusal):
    assert "gas.co2_pct.span_gas" in refusal("[gas.co2_pct]\nspan_gas = 1e308")
