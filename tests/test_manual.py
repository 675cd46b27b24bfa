"""Runs the commands and the code of each page of the manual, in order, in an empty folder."""

import dataclasses
import inspect
import re
import shlex
import shutil
from pathlib import Path
from textwrap import dedent

import pytest
from typer.main import get_command

import photonctl
from photonctl.cli.main import app

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (?P<mark>[^\n]*?) -->\n)? *```(?P<language>\w*)\n(?P<code>.*?)^ *```", re.S | re.M
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [(block["mark"] or "", block["language"], dedent(block["code"])) for block in found]


def runnable(page):
    return [block for block in blocks(page) if block[0] != "not run"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(language in ("sh", "python") for _, language, _ in runnable(page))],
    ids=lambda page: page.name,
)
def test_the_page_runs(page, cli, simulated_lab):
    shutil.copytree(ROOT / "configs", "configs")
    names = {"__name__": "manual"}
    for mark, language, code in runnable(page):
        if named := re.match(r"file: (\S+)", mark) or re.match(r"# (\S+\.yaml)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
            if named[1].endswith(".yaml"):
                photonctl.load_chip(named[1])
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                # The README's install lines are what `.ci/run` runs.
                if (words := shlex.split(line, comments=True)) and not line.startswith("python3 -m venv"):
                    assert words[0] == "photonctl", line
                    status, _, told = cli(*words[1:])
                    assert status == 0, f"{line}\n{told}"
    for name, test in names.items():
        if name.startswith("test_"):
            test(simulated_lab)


@each_page
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                link
            )


def code_in(text):
    """The fenced blocks and the spans in backticks."""
    return [
        *(block["code"] for block in BLOCK.finditer(text)),
        *re.findall(r"`([^`]+)`", BLOCK.sub("", text)),
    ]


def undocumented(words, text):
    shown = {word for code in code_in(text) for word in re.findall(r"[\w-]+", code)}
    return sorted(set(words) - shown)


def section(page_name, heading):
    """The text from the second-level heading that starts so, to the next."""
    parts = (ROOT / "docs" / page_name).read_text(encoding="utf-8").split("\n## ")
    (found,) = [part for part in parts if part.startswith(heading)]
    return found


def public_members(kind):
    return [name for name in vars(kind) if not name.startswith("_")]


def test_only_a_whole_word_in_code_counts_as_documented():
    text = "Turn it off: `--inputs 0` or `fit-heater`, then hold `x`.\n```sh\nphotonctl runs\n```\nlight `y`"
    words = ["off", "--input", "--inputs", "fit", "fit-heater", "hold", "run", "runs", "light"]
    assert undocumented(words, text) == ["--input", "fit", "hold", "light", "off", "run"]


def test_the_readme_links_to_every_page():
    readme = README.read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"]({page.relative_to(ROOT).as_posix()})" not in readme] == []


def test_every_verb_is_in_the_table_of_verbs():
    assert undocumented(get_command(app).commands, section("command-line.md", "Verbs")) == []


def test_every_flag_is_in_the_manual():
    root = get_command(app)
    options = [option for command in (root, *root.commands.values()) for option in command.params]
    flags = [option.opts[0] for option in options if option.opts[0].startswith("-")]
    assert undocumented(flags, "\n".join(page.read_text(encoding="utf-8") for page in PAGES)) == []


def test_every_public_name_is_on_the_python_page():
    assert undocumented(photonctl.__all__, (ROOT / "docs" / "python.md").read_text(encoding="utf-8")) == []


@pytest.mark.parametrize(
    ("name", "page_name", "heading"),
    [("Controller", "python.md", "`Controller"), ("Client", "daemon.md", "From Python")],
)
def test_every_method_is_in_its_section(name, page_name, heading):
    assert undocumented(public_members(getattr(photonctl, name)), section(page_name, heading)) == []


def test_every_method_of_the_controller_is_shown_with_its_arguments():
    text = section("python.md", "`Controller")
    for name, method in inspect.getmembers(photonctl.Controller, inspect.isfunction):
        if not name.startswith("_"):
            shown = re.search(rf"\| `{name}\((.*?)\)`", text)
            assert shown, name
            arguments = list(inspect.signature(method).parameters)[1:]
            assert re.findall(r"(?:^|, )(\w+)", shown[1]) == arguments, name


def test_every_field_of_a_run_is_in_its_section():
    fields = [field.name for field in dataclasses.fields(photonctl.Run)]
    assert undocumented([*fields, *public_members(photonctl.Run)], section("python.md", "`Run")) == []
