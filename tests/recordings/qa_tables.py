"""One table, however it was typed or saved, and the cells that cannot be read."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import io
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from gnuradio.ambc import BadInput
from gnuradio.ambc.core.tables import Table
from gnuradio.ambc.experiments.results import read_rows
from gnuradio.ambc.simulation.channels.responses import read_responses
from hypothesis import given
from hypothesis import strategies as st
from support import ROOT


def responses(text):
    Path("a.csv").write_text(text)
    return read_responses("a.csv")


@pytest.mark.parametrize(
    "text",
    [
        "time_ns,power_db\n0,0\n1200,-6.5\n",
        "Delay (ms),Gain [dB]\n0,0\n0.0012,-6.5\n",
        "delay_ns,gains\nns,dB\n0,0\n1200,-6.5\n",
        "delay_ns,power_db\n-,-\n0,0\n1200,-6.5\n",
        "Hall,2026\n\nDelay,Power\nµs,dB\n0,0\n1.200,-6.5\n",
        "sep=;\ndelay_ns;power_db\n0;0\n1.200;-6,5\n",
        'delay_ns,power_db,kind\n0,0,"line of\nsight"\n"1,200",-6.5,wall; east\n,,\n',
        "Delay (ns)  Power (dB)  angle\n0 0 n/a\n1200 -6.5 30\n",
        "delay_ns,power_db\n0,0\ndelay_ns,power_db\n1200,-6.5\n",
        "# delay_ns power_db\n0 0\n# the wall\n1200 -6.5\n",
        "delay_ns\tpower_db\n0\t0\n1 200\t\u22126,5\n",
    ],
)
def test_a_delay_profile_is_read_right(text):
    found = responses(text)
    np.testing.assert_allclose(found.delays_s, [[0, 1.2e-6]])
    np.testing.assert_allclose(20 * np.log10(abs(found.gains)), [[0, -6.5]])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("delay_ns,power_db\n0,n/a\n500,-3\n", "line 2, column power_db: 'n/a'"),
        ("delay_ns,power_db\n#DIV/0!,0\n500,-3\n", "line 2, column delay_ns"),
        ("delay_ns,power_db\n0,0\n500\n", "line 3, column power_db"),
        ("delay_ns,power_db\n0,0\n500,-3,5\n", "line 3 has 3 cells"),
        ("delay_ns;power_db\n0;0\n1.200;-3\n", "'1.200' may be in thousands"),
        ("delay_ns,power_db\nus,dB\n0,0\n1,-3\n", "make the two agree"),
        ("delay_ns,h\nns,dB\n0,0\n50,-3\n", "make the two agree"),
        ("arrival,power_db\n0,0\n500,-3\n", "'arrival'"),
        ("delay_ns,power_db,phase\n0,0,0\n500,-3,90\n", "phase has no unit"),
        ("delay_ns\n0\n500\n", "needs gains"),
    ],
)
def test_what_is_not_clear_is_named(text, cause):
    with pytest.raises(BadInput, match=cause):
        responses(text)


@given(
    st.lists(st.tuples(*[st.integers(-(10**9), 10**9).map(lambda each: each / 1000)] * 2), min_size=1),
    st.sampled_from([(",", ",."), (";", ".,"), (";", " ,"), ("\t", ",."), ("\t", ".,"), (";", "'.")]),
)
def test_numbers_as_any_locale_writes_them_are_read_right_or_refused(rows, locale):
    separator, marks = locale
    cells = [[f'"{each:,.10g}"'.translate(str.maketrans(",.", marks)) for each in row] for row in rows]
    table = Table(Path("a"), "\n".join(map(separator.join, [["x", "y"], *cells])).encode(), ["x", "y"])
    try:
        found = [(table.number(line, "x"), table.number(line, "y")) for line in table.rows]
    except BadInput as error:
        found = rows if "thousands" in str(error) else None
    assert found == rows


@pytest.mark.parametrize("text", ["My taps\n1\n0.5j\n", "# a, b\n1,0\n0,0.5\n", "tap,re,im\n1,1,0\n2,0,0.5\n"])
def test_taps_need_no_delays(text):
    assert responses(text).gains.tolist() == [[1, 0.5j]]


def test_windows_own_micro_sign_is_read():
    Path("a.csv").write_bytes("Delay [µs];Power [dB]\n0;0\n0,05;-3\n".encode("cp1252"))
    np.testing.assert_allclose(read_responses("a.csv").delays_s, [[0, 5e-8]])


def test_a_matlab_files_fs_is_the_rate_of_its_taps():
    scipy.io.savemat("a.mat", {"h": [1, 0.5j], "fs": 1e7})
    assert read_responses("a.mat").rate == 1e7


def test_two_columns_that_look_like_a_delay_profile_get_a_notice(caplog):
    responses("0,0\n50,-3\n150,-10\n")
    assert "delays need a heading" in caplog.text


def test_results_under_a_title_and_with_a_retyped_heading_are_the_same():
    stored = ROOT / "tests/release/sweep-1.3.csv"
    Path("a.csv").write_text("Lab results,2026\n\n" + stored.read_text().replace("snr_db", "Snr Db"))
    assert read_rows(Path("a.csv")) == read_rows(stored)


@pytest.mark.parametrize("times", [1, 3])
def test_a_ray_tracers_antennas_share_their_receivers_delays(times):
    rng = np.random.default_rng(0)
    a, tau = rng.normal(size=(1, 2, 2, 1, 1, 3, times)) + 1j, 1e-7 * rng.random((1, 2, 1, 3))
    np.savez("a.npz", a=a, tau=tau)
    found = read_responses("a.npz")
    np.testing.assert_array_equal(found.gains[:4], a[..., 0].reshape(4, 3))
    np.testing.assert_array_equal(found.delays_s, np.tile(tau.reshape(2, 3).repeat(2, axis=0), (times, 1)))


def test_an_array_that_claims_more_than_its_file_holds_is_refused():
    with open("a.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": (10**11,)})
    with pytest.raises(BadInput, match="damaged"):
        read_responses("a.npy")


@pytest.mark.parametrize("is_compressed", [True, False])
def test_a_damaged_matlab_file_is_refused(is_compressed):
    scipy.io.savemat(whole := io.BytesIO(), {"gain": np.arange(99) + 1j}, do_compression=is_compressed)
    Path("a.mat").write_bytes(whole.getvalue()[:176] + bytes(1) + whole.getvalue()[177:])  # the type of its values
    with pytest.raises(BadInput, match="damaged"):
        read_responses("a.mat")
