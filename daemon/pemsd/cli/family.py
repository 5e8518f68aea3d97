import json
from pathlib import Path
from typing import Annotated

import typer

from pemsd.cli.console import say
from pemsd.columns import Json
from pemsd.conformity.family import VERDICTS, decide, doubts
from pemsd.errors import InputError
from pemsd.settings.rules import RULE_SETS, load_rules
from pemsd.text import read_text

_LIMIT_MIB = 16


def family(
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="One result.json or folder per engine, in test order.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the decision as JSON.")] = False,
) -> None:
    """Apply the sampling plan to an engine family: pass, fail, or test another."""
    paths = [path / "result.json" if path.is_dir() else path for path in results]
    for index, path in enumerate(paths):
        if path.resolve() in (earlier.resolve() for earlier in paths[:index]):
            raise InputError(f"{path}: given twice. Each engine counts once.")
    tests = [_read(path) for path in paths]
    plan = decide([test["verdict"] for test in tests], load_rules(RULE_SETS[0], Path()).family)
    rows = [
        {"result": str(path), "verdict": test["verdict"], "counted": counted}
        for path, test, counted in zip(paths, tests, plan.pop("counted"), strict=True)
    ]
    warnings = doubts(plan, [test for test, row in zip(tests, rows, strict=True) if row["counted"]])
    if as_json:
        print(json.dumps(plan | {"tests": rows, "warnings": warnings}, indent=2))
        return
    for row in rows:
        why = "the plan ends at ten engines" if row["verdict"] in ("pass", "fail") else "no valid test"
        say(f"{row['result']}: {row['verdict']}" + ("" if row["counted"] else f" (not counted: {why})"))
    for warning in warnings:
        say(f"Warning: {warning}", "yellow")
    say(f"Engines counted: {plan['engines']}, of which {plan['failures']} over a limit (clause {plan['clause']}).")
    say(f"Decision: {plan['decision']}", "bold")


def _read(path: Path) -> Json:
    try:
        result = json.loads(read_text(path, _LIMIT_MIB))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is no result.json, for it is not JSON: {error}") from None
    if not isinstance(result, dict) or result.get("verdict") not in VERDICTS:
        raise InputError(f'{path}: this is no result.json: it needs a "verdict" of {", ".join(VERDICTS)}.')
    return result
