"""Companion's own validation: a block that is not red can be made, and a red one says why."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import itertools
from inspect import signature
from pathlib import Path

import pytest
import yaml
from gnuradio import ambc, gr
from gnuradio.ambc.cli import choices
from support import ROOT, slow

DEFINITIONS = sorted((ROOT / "grc").glob("*.yml"))
CHECKED = [each for each in DEFINITIONS if "options: " in each.read_text() and ".check(" in each.read_text()]


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    core = pytest.importorskip("gnuradio.grc.core.platform")
    offered = {"version": gr.version(), "prefs": gr.prefs(), "install_prefix": gr.prefix()}  # conda's needs the last
    platform = core.Platform(**{key: offered[key] for key in offered.keys() & signature(core.Config).parameters})
    names = ("options.block.yml", "variable.block.yml", "parameter.block.yml", "*.domain.yml")
    stock = [each for folder in platform.config.block_paths for name in names for each in Path(folder).glob(name)]
    cache, file = core.Cache, str(tmp_path_factory.mktemp("grc") / "cache.json")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core, "Cache", lambda _users_own, **options: cache(file, **options))
        platform.build_library([*map(str, stock + DEFINITIONS)])
    return platform


@pytest.fixture
def place(platform):
    """Put a block on the canvas, or change one. Return its errors, but for those of its loose ports."""
    graph = platform.make_flow_graph()
    graph.rewrite()

    def place(block, /, **fields):
        place.block = block = graph.new_block(block) if isinstance(block, str) else block
        for key, value in ({"id": block.name or f"block_{len(graph.blocks)}"} | fields).items():
            block.params[key].set_value(value)
        graph.rewrite()
        block.validate()
        return " ".join(text for element, text in block.iter_error_messages() if not element.is_port)

    place("variable", id="samp_rate", value="2e6")
    place.graph = graph
    return place


def made(place):
    return eval(place.block.templates.render("make"), dict(place.graph.namespace))


@pytest.mark.parametrize(
    ("block", "fields", "reason"),
    [
        ("ambc_receiver", {"carrier": "'wfi'"}, "unknown carrier 'wfi'"),
        ("ambc_channel_emulator", {"direct_taps": "'tdl-z'"}, "tdl-a"),
        ("ambc_channel_emulator", {"reflection_db": "[-10, -20, -30]"}, "one for each"),
        ("ambc_bd_modulator", {"scheme": "ook", "states": "8"}, '"States"'),
        ("ambc_receiver", {"carrier": "'any'"}, "camf"),
        ("ambc_receiver", {"scheme": "ook", "detector": "em"}, "cannot read the ook scheme"),
        ("ambc_receiver", {"scheme": "switch", "shift": "1e9"}, '"Shift (Hz)"'),
        ("ambc_recording_source", {}, '"File" is empty'),
        ("ambc_carrier", {"kind": "dvbt", "constellation": "bpsk"}, "bpsk"),
        ("ambc_json_publisher", {"address": "nowhere"}, "no ZMQ address"),
        ("ambc_packet_csv", {"path": "."}, "is a folder"),
    ],
)
def test_a_block_that_would_crash_is_red_with_the_reason(place, block, fields, reason):
    assert reason in place(block, **fields)


@pytest.mark.parametrize(
    "path",
    [slow(each) if "carrier" in each.name or "emulator" in each.name else each for each in CHECKED],
    ids=lambda path: path.stem,
)
def test_every_pair_of_choices_is_red_with_a_reason_or_can_be_made(place, path):
    definition = yaml.safe_load(path.read_text())
    Path("a.cf32").write_bytes(bytes(4096))
    usual = {each["id"]: each["default"] for each in definition["parameters"]}
    usual |= {"path": "a.cf32"} if definition["id"] == "ambc_recording_source" else {}
    assert place(definition["id"], **usual) == ""
    lists = [[(each["id"], one) for one in each["options"]] for each in definition["parameters"] if "options" in each]
    unusual = [[(key, one) for key, one in each if one != usual[key]] for each in lists]
    pairs = [pair for two in itertools.combinations(unusual, 2) for pair in itertools.product(*two)]
    for pair in [*zip(itertools.chain(*unusual)), *pairs]:
        reason = place(place.block, **usual | dict(pair))
        assert "--" not in reason and "Error" not in reason, pair
        if not reason and not place.block.is_variable:
            made(place)


def test_checking_a_block_opens_nothing(place):
    assert place("ambc_packet_csv", path="a.csv") == ""
    assert not Path("a.csv").exists()


def test_a_carrier_has_its_rate_and_blocks_are_checked_against_its_settings(place):
    place("ambc_carrier", id="carrier", kind="lte", lte_bandwidth="1.4e6")
    assert place("ambc_pace", rate="carrier.rate") == ""
    assert place.block.params["rate"].get_evaluated() == 1.92e6
    place("ambc_carrier", id="short", prefix="4")
    assert "prefix of 4 samples" in place("ambc_bd_modulator", carrier="short")


def test_a_function_of_a_python_module_block_is_a_detector(place):
    place("epy_module", id="mine", source_code="def detect(symbols, channel):\n    return 1 / 0\n")
    assert place("ambc_receiver", detector="mine.detect") == ""
    assert made(place)._settings["detector"].__name__ == "detect"
    assert "has no attribute 'detcet'" in place(place.block, detector="mine.detcet")


def test_grcc_leaves_files_and_parameters_to_the_run_and_the_window_does_not(place):
    place("parameter", id="name", type="str", value="'wfi'")
    for block, fields in (("ambc_recording_source", {"path": "later.cf32"}), ("ambc_receiver", {"carrier": "name"})):
        assert place(block, **fields) == ""
        place.block.draw = None
        assert place(place.block) != ""


@pytest.mark.parametrize(
    ("block", "fields"),
    [
        ("ambc_packet_csv", {"path": "/nowhere/a.csv"}),
        ("ambc_receiver", {"detector": "nowhere.py:f"}),
        ("ambc_channel_emulator", {"direct_taps": "'nowhere.npy'"}),
    ],
)
def test_a_missing_file_is_red_in_the_window(place, block, fields):
    place(block, **fields)
    place.block.draw = None
    assert "nowhere" in place(place.block)


@pytest.mark.parametrize(("kind", "is_red"), [("no_gui", True), ("qt_gui", False)])
def test_text_in_a_window_needs_a_window(place, kind, is_red):
    place.graph.options_block.params["generate_options"].set_value(kind)
    assert ("QT GUI" in place("ambc_packet_text", show="window")) == is_red


def test_a_blocks_error_in_python_names_its_argument():
    with pytest.raises(ambc.BadInput, match="`shift`"):
        ambc.receiver("wifi", "camf", shift=1e6)
    with pytest.raises(ambc.BadInput, match="set `scheme` to switch and `shift` to"):
        ambc.receiver("any", "camf")


@pytest.mark.parametrize("path", DEFINITIONS, ids=lambda path: path.stem)
def test_the_choices_are_the_registries(path):
    assert choices.with_choices(path.read_text(), choices.registered()) == path.read_text(), choices.__doc__
