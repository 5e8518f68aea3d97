"""Instrument profiles: data files that hold the keys of an [[instrument]] for one model. See docs/instruments.md.

A profile's keys are put into the settings when those are loaded. So a recording carries them, and needs no profile.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from pemsd.errors import PemsdError, SettingsError
from pemsd.quantities.columns import Json
from pemsd.settings.devices import PROTOCOLS, Instrument
from pemsd.settings.fields import ChannelName, Section, channel_of, choose, fold_keys, validate
from pemsd.settings.toml_file import read_toml
from pemsd.storage.resources import resource

BUILT_IN = "built-in "  # begins the name of a DBC file that comes with pemsd
_FOLDER = "config/instruments"
_KEYS_BY_CHANNEL = ("valid", "delays_s")


class Step(Section):
    """One step of a profile's exchange. Each character of its texts is one byte, unless `hex` is set."""

    sent: str = ""
    received: str = ""
    hex: bool = False
    values: dict[ChannelName, float | str] = {}


class About(Section):
    """What a profile holds besides the instrument's keys."""

    description: str = ""
    source: str = ""
    identity: str | None = None
    exchange: list[Step] = []


class Profile(NamedTuple):
    about: About
    settings: Json


def built_in_models() -> list[str]:
    return sorted(path.stem for path in resource(_FOLDER).glob("*.toml"))


def is_own_file(model: str) -> bool:
    return model.strip().lower().endswith(".toml")


def load_profile(model: str, folder: Path = Path()) -> Profile:
    """`model` is the name of a built-in profile, or a TOML file's path from `folder`."""
    try:
        own = is_own_file(model)
        path = folder / model.strip() if own else resource(f"{_FOLDER}/{choose(model, built_in_models())}.toml")
    except ValueError as error:
        raise SettingsError(f"{error} The name of a profile of your own ends in .toml.") from None
    try:
        keys = fold_keys(read_toml(path))
    except ValueError as error:
        raise SettingsError(f"{path}: {error}") from None
    about = {key: keys.pop(key) for key in About.model_fields if key in keys}
    instrument = validate(Instrument, {"name": "profile", "port": "any"} | keys, str(path))
    settings = instrument.model_dump(exclude_unset=True, exclude={"name", "model", *({"port"} - keys.keys())})
    if instrument.dbc:  # a profile's paths start at its own folder
        beside = Path(model.strip()).parent
        settings["dbc"] = [name if name.startswith(BUILT_IN) else (beside / name).as_posix() for name in instrument.dbc]
    return Profile(validate(About, about, str(path)), settings)


def with_profile(item: Any, folder: Path, origin: str) -> Any:
    """The keys of one [[instrument]] over those of its profile. Wrong input is left for the validation to report."""
    try:
        given = fold_keys(item)
    except ValueError:
        return item
    if not isinstance(given, dict) or not isinstance(given.get("model"), str):
        return item
    try:
        settings = load_profile(given["model"], folder).settings
    except PemsdError as error:
        raise SettingsError(f"{origin}.model: {error}") from None
    # What the profile says of a channel applies as long as the user lists that channel, in whichever unit.
    for listed in (_channels(given[key]) for key in set(PROTOCOLS.values()) if key in given):
        for key in _KEYS_BY_CHANNEL:
            settings[key] = {name: value for name, value in settings.get(key, {}).items() if channel_of(name) in listed}
        settings["dry"] = [name for name in settings.get("dry", []) if channel_of(name) in listed]
    return settings | given


def _channels(listing: Any) -> set[str]:
    """The channels that a name, a list or a table gives. A wrong name is left for the validation to report."""
    found = set()
    for name in listing if isinstance(listing, dict | list) else [listing]:
        with suppress(ValueError):
            found.add(channel_of(str(name).strip().lower()))
    return found


def with_profiles(values: Json, folder: Path, origin: str) -> Json:
    """The values of a settings file, with the profile of each instrument filled in."""
    return {
        key: [with_profile(item, folder, f"{origin}: instrument[{number}]") for number, item in enumerate(value, 1)]
        if str(key).strip().lower() == "instrument" and isinstance(value, list)
        else value
        for key, value in values.items()
    }
