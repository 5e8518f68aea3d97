import pytest

from pemsd.settings.setup import load_setup

OWN_RULES = '[test]\nrules = "rules/ours.toml"'


@pytest.mark.parametrize(
    ("name", "threshold_pct", "lowest_pct", "multiple", "nox_mgkwh"),
    [
        ("euro-vi-c-2016", 20, 15, (4, 7), 460),
        ("euro-vi-d-2016", 10, 10, (4, 7), 460),
        ("euro-vi-c", 20, 15, (4, 8), 460),
        ("Euro VI D", 10, 10, (4, 8), 460),
        ("euro-vi-e", 10, 10, (4, 8), 460),
        ("euro-7", 6, 6, (4, 8), 260),
    ],
)
def test_the_built_in_rule_sets_hold_the_law(write, name, threshold_pct, lowest_pct, multiple, nox_mgkwh):
    rules = load_setup(write(f'[test]\nrules = "{name}"')).rules
    assert (rules.windows.threshold_pct, rules.windows.lowest_threshold_pct) == (threshold_pct, lowest_pct)
    assert (rules.test_length.whtc_multiple, rules.limits.compression["nox"]) == (multiple, nox_mgkwh)


def test_a_rule_file_changes_only_what_it_names_and_has_its_own_name(write):
    write('extends = "euro-vi-d"\n[limits.compression]\nNOx = 400'.encode("utf-16"), "rules/base.toml")
    write('extends = "base.toml"\n[Windows]\nThreshold_pct = 12', "rules/ours.toml")
    rules = load_setup(write(OWN_RULES)).rules
    assert rules.limits.compression == {"nox": 400, "co": 4000, "thc": 160}
    assert (rules.name, rules.windows.threshold_pct, rules.windows.percentile) == ("ours", 12, 90)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('extends = "ours.toml"', "extends itself"),
        ('extends = "euro-vi-dd"', 'Did you mean "euro-vi-d"?'),
        ('extends = "euro-vi-d"\n[windows]\nthreshold = 12', 'Did you mean "threshold_pct"?'),
        ('extends = "euro-vi-d"\n[windows]\nthreshold_pct = 5', "lowest_threshold_pct"),
        ('extends = "euro-vi-d"\n[limits.compression]\nnox = true', "true or false"),
    ],
)
def test_a_faulty_rule_file_is_named_with_the_cause(write, refusal, content, cause):
    write(content, "rules/ours.toml")
    message = refusal(OWN_RULES)
    assert "ours.toml" in message
    assert cause in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("[windows]\nthreshold_pct = 12", 'such as extends = "euro-vi-d"'),
        ('[windows]\nextends = "euro-vi-d"', "move it up"),
        ('extends = ["euro-vi-d"]', "one name in quotes"),
        ('extends = "missing.toml"', "missing.toml: No such file"),
        ('extends = "euro-vi-d.toml"', 'For the built-in rule set write "euro-vi-d"'),
    ],
)
def test_a_bad_parent_is_named_with_the_way_out(write, refusal, content, cause):
    write(content, "rules/ours.toml")
    message = refusal(OWN_RULES)
    assert "ours.toml" in message
    assert cause in message


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("test_length.whtc_multiple = [8, 4]", "write [4, 8]"),
        ("trip_shares.n3_pct = [30, 25, 55]", "add up to 100, not 110"),
        ("ambient.min_k = -7", "ambient.min_k"),
        ("ambient.max_k = 250", "min_k, 266, must not be above max_k, 250"),
        ("evaluation_start.coolant_c = 343", "evaluation_start.coolant_c"),
        ("fuel_consistency.min_r2 = 90", "fuel_consistency.min_r2"),
        ("windows.percentile = 0.9", "windows.percentile"),
        ("gps_loss.bridged_s = -1", "gps_loss.bridged_s"),
        ("limits.compression.nox = 0.46", "too low for a limit in mg/kWh"),
        ("trip.heavy.rural_above_kmh = 80", "must not be above motorway_above_kmh"),
        ("family.engines = [3]", "the same number of entries"),
    ],
)
def test_a_value_out_of_range_names_the_file_that_holds_it(write, refusal, change, cause):
    write(f'extends = "euro-vi-d"\n{change}', "rules/base.toml")
    write('extends = "base.toml"', "rules/ours.toml")
    message = refusal(OWN_RULES)
    assert "base.toml" in message
    assert cause in message


def test_keys_may_be_spelled_freely_at_any_depth(write):
    write('Extends = "EURO VI D"\n[Trip.Heavy]\nRural-Above-KMH = 50', "rules/ours.toml")
    heavy = load_setup(write(OWN_RULES)).rules.trip.heavy
    assert (heavy.rural_above_kmh, heavy.motorway_above_kmh) == (50, 75)


@pytest.mark.parametrize(("file", "first_line"), [("euro-vi-d.toml", ""), ("ours.toml", 'name = "Euro VI D"\n')])
def test_changed_rules_never_pass_under_a_built_in_name(write, file, first_line):
    write(f'{first_line}extends = "euro-vi-d"\n[limits]\nmax_cf = 3', f"rules/{file}")
    assert load_setup(write(f'[test]\nrules = "rules/{file}"')).rules.name == "euro-vi-d (changed)"
