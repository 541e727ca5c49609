"""The pictures of ``ambc ber``."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import re
from pathlib import Path

import matplotlib
import pytest
from gnuradio.ambc.core import notices
from gnuradio.ambc.experiments.results import note_on
from gnuradio.ambc.plots import COLOURS, sweeps
from gnuradio.ambc.plots.canvas import least_span, log_axis, new_canvas
from hypothesis import given, settings
from hypothesis import strategies as st

SWEEP = """path,scheme,detector,snr_db,cnr_db,ber,ber_low,ber_high
model,camf,lab/mine.py:glrt,,0,0.04,0.03,0.05
model,camf,lab/mine.py:glrt,,3,0.02,0.015,0.03
model,camf,em,0,,0.03,0.02,0.04
model,camf,em,3,,0,0,0.01
"""
FIELD_DAY = """path,recording,carrier,scheme,detector,distance_m,packets_sent,packet_loss,ber,note
capture,near,any,switch,tracking,1,12,0.25,,
capture,far,any,switch,tracking,2,,,,loss unknown
capture,farther,any,switch,tracking,4,,,,nothing heard
capture,somewhere,any,switch,tracking,,12,0.5,,
"""


def words_drawn(command, table, *options):
    Path("a.csv").write_text(table)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        assert command("ber", "--from", "a.csv", "--out", "a.svg", *options).status == 0
    return set(re.findall(r">([^<>]+)</text>", Path("a.svg").read_text()))


def test_a_plot_speaks_in_words_and_puts_both_kinds_of_snr_on_one_axis(command):
    words = words_drawn(command, SWEEP)
    assert {"CAMF BD, the paper's model", "glrt", "the paper's EM", "carrier-to-noise ratio, dB"} <= words
    assert {"0.01", "0.02", "0.05", "6", "no error (bar: 95% upper bound)"} <= words


def test_a_plot_takes_the_users_words_and_fits_one_column(command, refused):
    own = ("--title", "From $5", "--x-label", "x", "--y-label", "y", "--label", "_ours", "--size", "column")
    assert {"From $5", "x", "y", "_ours", "theirs"} <= words_drawn(command, SWEEP, *own, "--label", "theirs")
    assert 'width="252pt"' in Path("a.svg").read_text()  # 3.5 inches
    assert "each of the 2 curves" in refused("ber", "--from", "a.csv", "--out", "b.svg", *own)


def test_each_capture_is_a_point_or_is_named(command):
    notices.given.clear()
    assert {"packet loss", "distance, m", "nothing heard", "loss unknown"} <= words_drawn(command, FIELD_DAY)
    assert "warning: not drawn, for lack of distance_m: somewhere" in notices.given


def test_a_bd_that_was_heard_too_briefly_for_a_packet_has_an_unknown_loss():
    brief = {"ber": None, "packets": 0, "packet_loss": None, "backscatter_slots": 1}
    assert note_on(brief, is_counted=False) == "loss unknown"
    assert note_on(brief | {"backscatter_slots": 0}, is_counted=False) == "nothing heard"


def test_curves_without_errors_stand_apart_under_all_others_and_share_colours_by_detector(monkeypatch):
    monkeypatch.setattr(sweeps, "save", lambda canvas, _: drawn.extend(canvas.axes[0].lines))
    drawn = []
    rows = [
        {"detector": detector, "stages": stages, "snr_db": 0, "ber": ber, "ber_low": 0, "ber_high": 0.03 - ber}
        for detector, ber in (("em", 0.001), ("structured-em", 0))
        for stages in ("all", "none")
    ]
    sweeps.draw_sweep(rows, ["detector", "stages"], Path("a.png"), sweeps.Look(axis="snr_db"))
    curves = [each for each in drawn if each.get_label().startswith(" ")]
    assert [(each.get_color(), each.get_linestyle()) for each in curves] == [
        (colour, dashes) for colour in COLOURS[:2] for dashes in ("-", "--")
    ]
    marks = [each for each in drawn if each.get_marker() == "v" and len(each.get_xdata())]
    erred, first, second = (each.get_transform().transform(each.get_xydata())[0] for each in (curves[0], *marks))
    assert first[0] != second[0]
    assert first[1] == second[1] < erred[1]


@settings(max_examples=15)
@given(st.floats(-9, 0), st.floats(0, 8))
def test_a_logarithmic_axis_has_three_ticks_or_more(top, decades):
    axes = new_canvas(3, 3).subplots()
    log_axis(axes, 10 ** (top - decades), 10**top)
    low, high = axes.get_ylim()
    assert low < 10 ** (top - decades) <= 10**top < high
    assert sum(low <= tick <= high for tick in axes.get_yticks()) >= 3


def test_a_flat_curve_is_drawn_flat():
    axes = new_canvas(3, 3).subplots()
    axes.plot([-20, -20 + 1e-6])
    least_span(axes, 10)
    assert axes.get_ylim() == pytest.approx((-25, -15))
