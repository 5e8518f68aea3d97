from math import exp
from pathlib import Path


def write(name, header, rows):
    Path(name).write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n", "utf-8")


def temperatures(name, *stretches, header="time_s,bed_c", step_s=1):
    """Each stretch is a number of rows, and then their values."""
    rows = [values for count, *values in stretches for _ in range(count)]
    write(name, header, [(round(index * step_s, 6), *values) for index, values in enumerate(rows)])


def faster(temperature_c, reference_c, reactivity_k):
    return exp(reactivity_k / (reference_c + 273.15) - reactivity_k / (temperature_c + 273.15))


def statuses(result):
    return {key: check["status"] for key, check in result["checks"].items()}
