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
