"""Each built-in profile against its own exchange, and profiles in the settings."""

import pytest

from pemsd.errors import SettingsError
from pemsd.protocols.instruments import driver_of
from pemsd.protocols.talker import BusMode
from pemsd.recording.frames import Frame, data_frame, frame_text
from pemsd.recording.records import Transfer
from pemsd.settings.profiles import built_in_models, load_profile
from pemsd.settings.setup import Setup, build_setup, override_setup
from tests.protocols.support import cells

OWN_PROFILE = 'Protocol = "can"\ndbc = "box.dbc"\ndelay_s = 1\n[signals]\ncatalyst_1_c = "T1"\n'
BOX_DBC = 'BO_ 256 Box: 8 X\n SG_ T1 : 0|16@1+ (0.1,0) [0|0] "degC" X\n'


def setup_of(folder, **keys):
    return build_setup({"instrument": [{"name": "probe", "port": "probe"} | keys]}, folder)


def next_message(talker, now_ns):
    """The time and the bytes of what the talker sends next."""
    while isinstance(message := talker.speak(now_ns := max(now_ns, talker.due_ns)), BusMode):
        pass
    return now_ns, f"{frame_text(message)}\n".encode() if isinstance(message, Frame) else message


def as_bytes(step, text):
    return bytes.fromhex(text) if step.hex else text.encode("latin-1")


@pytest.mark.parametrize("model", built_in_models())
def test_a_profile_sends_and_reads_its_exchange(model, tmp_path):
    profile, setup = load_profile(model).about, setup_of(tmp_path, model=model)
    assert (bool(profile.description), bool(profile.source), any(step.values for step in profile.exchange)) == (1, 1, 1)
    item = setup.settings.instrument[0]
    driver, now_ns = driver_of(item), 0
    talker, decoder = driver.talker(item, setup.files), driver.decoder(item, setup.files)
    assert bool(talker) == any(step.sent for step in profile.exchange)
    for step in profile.exchange:
        records, received = [], as_bytes(step, step.received)
        if step.sent:
            now_ns, message = next_message(talker, now_ns)
            assert message == as_bytes(step, step.sent)
            records.append(Transfer(now_ns, message, sent=True))
        now_ns += 10**7
        pieces = [received] if driver.on_can else [bytes([byte]) for byte in received]
        for piece in pieces if talker else ():
            talker.heard(now_ns, [data_frame(now_ns, piece)] if driver.on_can else piece)
        readings = decoder.feed(records + [Transfer(now_ns, piece) for piece in pieces]).readings
        expected = {name: [None if value == "missing" else pytest.approx(value)] for name, value in step.values.items()}
        assert {name: cells(own.values) for name, own in readings.items()} == expected


def test_any_key_overrides_the_profile_and_channels_picks_from_it(tmp_path):
    item = setup_of(tmp_path, Model="Vaisala WXT", baudrate=4800, channels=["ambient_c"]).settings.instrument[0]
    assert (item.baudrate, item.poll, item.measures) == (4800, "0R2\r\n", ["ambient_k"])
    renamed = setup_of(tmp_path, model="j1939-nox-sensor", signals={"nox_tailpipe_ppm": "Outlet.Nox"})
    assert renamed.settings.instrument[0].measures == ["nox_tailpipe_ppm"]


def test_what_a_profile_says_of_a_channel_holds_in_another_unit_or_spelling(tmp_path):
    own = 'protocol = "ak"\nchannels = ["co2_pct", "co_ppm"]\ndry = ["co2_pct", "co_ppm"]\ndelays_s = { co2_pct = 3 }'
    (tmp_path / "own.toml").write_text(own)
    for listed in (["co2_ppm", "-"], ["CO2_pct"], "co2_pct"):
        item = setup_of(tmp_path, model="own.toml", channels=listed).settings.instrument[0]
        assert (item.dry, item.delay_of("co2_ppm")) == (["co2_pct"], 3)
    sensor = setup_of(tmp_path, model="j1939-nox-sensor", signals={"NOx_ppm": "Outlet.Nox"}).settings.instrument[0]
    assert sensor.valid["nox_ppm"].signal == "NoxStable"
    with pytest.raises(SettingsError, match="co3_pct"):
        setup_of(tmp_path, model="own.toml", channels=["co3_pct"])


def test_a_recording_needs_neither_the_profile_nor_its_dbc(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/box.toml").write_text(OWN_PROFILE)
    (tmp_path / "own/box.dbc").write_text(BOX_DBC)
    stored = setup_of(tmp_path, model="own/box.toml").to_json()
    (tmp_path / "own").rename(tmp_path / "gone")
    recorded = Setup.from_json(stored, "header")
    changed = override_setup(recorded, {"instrument": [{"name": "probe", "model": "own/box.toml", "delay_s": 2}]})
    assert [change["key"] for change in changed.overrides] == ["instrument.probe.delay_s"]
    item = changed.settings.instrument[0]
    readings = driver_of(item).decoder(item, changed.files).feed([Transfer(0, b"100#E803\n")]).readings
    assert cells(readings["catalyst_1_k"].values) == [373.15]


def test_a_replay_may_name_another_model(tmp_path):
    changes = {"instrument": [{"name": "probe", "model": "licor-li850"}]}
    assert override_setup(setup_of(tmp_path, model="omega-hx85ba"), changes).settings.instrument[0].names == ["co2_ppm"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"model": "vaisala-wxd"}, r'instrument\[1\].model: "vaisala-wxd" is not allowed.*"vaisala-wxt"'),
        ({"model": "absent.toml"}, "absent.toml: No such file"),
        ({"model": "wrong.toml"}, r'wrong.toml: unknown key "baudrat"'),
        ({"model": "vaisala-wxt", "channels": ["nox_ppm"]}, "not among: ambient_c"),
        ({"protocol": "modbus"}, 'needs the key "registers"'),
        ({"protocol": "lines", "channels": "co_ppm", "labels": {"co_ppm": "CO="}}, 'and not "labels"'),
        ({"protocol": "labels", "labels": {"co_ppm": {"label": "CO=", "units": {"K": "k"}}}}, '"co_k" is no channel'),
        ({"protocol": "modbus", "registers": {"co_ppm": {"address": 65535, "type": "int32"}}}, "last address"),
        ({"model": "j1939-nox-sensor", "send": [{"frame": "800#00"}]}, "not of the form"),
    ],
)
def test_wrong_keys_are_refused_with_their_cause(tmp_path, keys, message):
    (tmp_path / "wrong.toml").write_text("baudrat = 1")
    with pytest.raises(SettingsError, match=message):
        setup_of(tmp_path, **keys)
