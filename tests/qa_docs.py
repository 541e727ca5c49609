"""The manual's commands and programs run, and its links lead somewhere."""

if __name__ == "__main__":
    import runpy

    runpy.run_path(__file__.rpartition("/tests/")[0] + "/tests/alone.py")

import doctest
import importlib
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from gnuradio.ambc import cli, theory
from gnuradio.ambc.cli import captures
from gnuradio.ambc.cli.parsing import Parser
from gnuradio.ambc.core import schemes, scopes, timeline
from gnuradio.ambc.detectors import detection
from gnuradio.ambc.link import prbs
from gnuradio.ambc.plots import words
from gnuradio.ambc.radios import rtl_tcp
from gnuradio.ambc.simulation import flaws
from gnuradio.ambc.simulation.channels import channel, geometry
from support import ROOT, finished

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# In the order in which they are read, each with the number of its commands that deliver a message.
TUTORIALS = {
    "README.md": 3,
    "docs/first-hour.md": 3,
    "docs/experiments.md": 0,
    "docs/channels.md": 1,
    "docs/protocols.md": 0,
}


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.M | re.S)


def is_shown(shown, printed):
    """Say whether a line is as the manual shows it. There, ... is anything, and a number may be 5% off."""
    parts = re.split(r"(\.\.\.|\d+(?:\.\d+)?| +)", shown.strip())
    numbers = [float(each) for each in parts if each[:1].isdigit()]
    wild = {"...": ".*", " ": " +"}
    pattern = (
        r"(\d+(?:\.\d+)?)" if each[:1].isdigit() else wild.get(each.strip() or each[:1], re.escape(each))
        for each in parts
    )
    found = re.fullmatch("".join(pattern), printed.strip())
    return bool(found) and [*map(float, found.groups())] == pytest.approx(numbers, rel=0.05)


def test_a_line_that_differs_from_the_manuals_is_noticed():
    assert is_shown("cuif  0.02 ...", " cuif 0.0197  618")
    assert not any(is_shown("cuif  0.02 ...", each) for each in ("cuif 0.03 618", "camf 0.02 618", "cuif 618"))


@pytest.mark.long
def test_the_tutorials_run_in_order_in_one_folder_and_print_what_they_show(command, monkeypatch):
    def run(program, *words):
        if program.endswith("ambc") and words != ("--version",):
            result = command(*words, *(["--workers", 1] if words[0] == "ber" and "--from" not in words else []))
            assert result.status == 0, result.err
            return result.out + result.err
        if program == "python":
            monkeypatch.setattr(sys, "argv", [*words])
            runpy.run_path(words[0], run_name="__main__")
        elif program == "cd":
            monkeypatch.chdir(*words)
        elif program in ("mkdir", "cp"):
            subprocess.run([program, *words], check=True)
        else:  # these set the checkout up, or run the tests
            assert program in ("scripts/ambc", ".", "scripts/test")
        return ""

    Path("examples").symlink_to(ROOT / "examples")
    monkeypatch.setitem(matplotlib.rcParams, "backend", "agg")
    for page, messages in TUTORIALS.items():
        delivered = 0
        for commands, shown in re.findall(
            r"^```sh\n(.*?)^```\n(?:```text\n(.*?)^```)?", (ROOT / page).read_text(), re.M | re.S
        ):
            outputs = [run(*shlex.split(line, comments=True)) for line in commands.splitlines()]
            delivered += sum("): hello" in each for each in outputs)
            printed = "".join(outputs)
            for line in shown.splitlines():
                assert any(is_shown(line, each) for each in printed.splitlines()), f"{page}: {line}\n{printed}"
        assert delivered == messages, page
    for picture in re.findall(r"\]\(lesson/(\w+\.png)\)", (ROOT / "docs/first-hour.md").read_text()):
        assert Path(picture).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_each_help_opens_with_two_examples_that_the_command_takes(name, capsys):
    with pytest.raises(SystemExit):
        cli.run([name, "--help"])
    examples = [shlex.split(each) for each in capsys.readouterr().out.splitlines()[:9] if each.startswith("  ambc ")]
    assert [words[:2] for words in examples] == [["ambc", name]] * 2
    importlib.import_module(f"{cli.__name__}.{name}").configure(parser := Parser())
    for example in examples:
        parser.parse_args(example[2:])


@pytest.mark.parametrize(("page", "printed"), [("blocks.md", "device 1: hello\n"), ("python.md", "")])
def test_the_programs_run(page, printed):
    result = finished("-c", "".join(fenced(ROOT / "docs" / page, "python")), program=[sys.executable])
    assert (result.returncode, result.stdout) == (0, printed)


@pytest.mark.parametrize(
    "module", [detection, schemes, theory, channel, geometry, flaws, prbs, timeline, captures, rtl_tcp, scopes, words]
)
def test_the_examples_in_docstrings_run(module):
    result = doctest.testmod(module)
    assert result.failed == 0 < result.attempted


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
