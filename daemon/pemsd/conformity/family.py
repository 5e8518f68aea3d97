"""The sampling plan for an engine family (3.1.3)."""

from pemsd.columns import Json
from pemsd.settings.rules import Family

VERDICTS = ("pass", "fail", "void", "incomplete")


def _look_up(failed: list[bool], plan: Family) -> str:
    if len(failed) in plan.engines:
        row = plan.engines.index(len(failed))
        if sum(failed) <= plan.pass_at_most[row]:
            return "pass"
        if sum(failed) >= plan.fail_at_least[row]:
            return "fail"
    return "test another"


def decide(verdicts: list[str], plan: Family) -> Json:
    """By the numbers of engines and failures. `earlier` is where the plan, in the order given, would have stopped."""
    valid = [index for index, verdict in enumerate(verdicts) if verdict in ("pass", "fail")][: max(plan.engines)]
    failed = [verdicts[index] == "fail" for index in valid]
    steps = ({"engines": count, "decision": _look_up(failed[:count], plan)} for count in range(len(failed)))
    return {
        "decision": _look_up(failed, plan),
        "engines": len(failed),
        "failures": sum(failed),
        "earlier": next((step for step in steps if step["decision"] != "test another"), None),
        "counted": [index in valid for index in range(len(verdicts))],
        "clause": plan.clause,
    }


def doubts(plan: Json, tests: list[Json]) -> list[str]:
    """What speaks against the decision, given the results that it counted."""

    def given(part: str, key: str) -> list[str]:
        return [str(test[part][key]) for test in tests if isinstance(test.get(part), dict) and test[part].get(key)]

    warnings = [
        f"{what} {value} stands in more than one result, but each engine counts once."
        for what, values in (("The VIN", given("vehicle", "vin")), ("The input", given("input", "sha256")))
        for value in dict.fromkeys(values)
        if values.count(value) > 1
    ]
    if len(rule_sets := sorted(set(given("rules", "name")))) > 1:
        warnings.append(f"The results follow different rule sets: {', '.join(rule_sets)}.")
    lists = [test["unassessed"] for test in tests if isinstance(test.get("unassessed"), list)]
    if unassessed := dict.fromkeys(str(name) for names in lists for name in names):
        warnings.append(f"One result or more did not assess {', '.join(unassessed)}.")
    if given("input", "simulated_time"):
        warnings.append("A result comes from a simulated drive.")
    if (earlier := plan["earlier"]) and earlier["decision"] != plan["decision"]:
        warnings.append(
            f"If this is the order of the tests, the plan had already decided after {earlier['engines']} engines: "
            f"{earlier['decision']}."
        )
    return warnings
