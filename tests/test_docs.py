"""The manual's code runs, its links lead somewhere, and its lists are complete."""

import doctest
import html
import importlib.util
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import gymnasium
import pytest
import typer
from markdown_it import MarkdownIt

import cfenv
from cfenv.baselines.experiments.scoring.case_rows import case_fields
from cfenv.baselines.registry import PROBLEM_TYPES
from cfenv.cli import app
from cfenv.envs import FEATURES, TIMELINE_FEATURES

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted([*ROOT.glob("docs/**/*.md"), *ROOT.glob("examples/**/*.md")])]
ENVIRONMENT_HEADINGS = [
    "Description",
    "Action space",
    "Observation space",
    "Rewards",
    "Starting state",
    "Episode end",
    "Arguments",
    "Info",
    "Example",
]
EXAMPLES = {
    "animation.py": r"8 frames in timeline.gif",
    "masked_subprocesses.py": r"the optimum is \d+ W",
    "graph_network.py": r"graph network +100.0 % +[\d.]+ % +[0-4]\.\d+ %",
    "maximum_ratio.py": r"SE 2.0, LP-MMSE: 341 W\nSE 2.0, maximum ratio: infeasible",
    "more_operators.py": r"4 +1.0 +\d+% +\d+%",
    "munich_day.py": r"all-on +3\d\.\d kWh(.*\n){3}Optimum in hindsight +1\d\.\d kWh",
    "own_heuristic.py": r"strongest_links +\d+",
    "own_reward.py": r"tuned feasible",
    "paper_figures.py": r"SE +3.0, flexible: \d+ W",
    "stock_ppo.py": r"score after: \d",
}


def _each_page(having=""):
    pages = [page for page in PAGES if having in page.read_text("utf-8")]
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


def _blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def _prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)


def _commands():
    return typer.main.get_command(app._build("")).commands


def _output_of(script, folder):
    needs_extra = re.search(r"sb3|stable_baselines3|\bagents\b", script.read_text("utf-8"))
    if needs_extra and importlib.util.find_spec("sb3_contrib") is None:
        pytest.skip("needs the agents extra")
    env = os.environ | {"OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, script], cwd=folder, env=env, capture_output=True, text=True, timeout=400
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.slow
@_each_page(having="```python")
def test_a_pages_snippets_run_in_order_and_print_what_it_says(page, tmp_path):
    """A page states each printed line after `# →`, where `...` stands for any text."""
    script, code = tmp_path / "page.py", "\n".join(_blocks(page, "python"))
    script.write_text(code, "utf-8")
    stated = "".join(re.findall(r"# → (.*\n)", code))
    printed = _output_of(script, tmp_path)
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(stated, printed, flags), printed


def test_every_example_is_run():
    assert {path.name for path in ROOT.glob("examples/*.py")} == set(EXAMPLES)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_its_result(name, tmp_path):
    assert re.search(EXAMPLES[name], _output_of(ROOT / "examples" / name, tmp_path))


def test_every_command_line_in_the_docs_parses():
    text = "".join(block for page in PAGES for block in _blocks(page, "sh")).replace("\\\n", "")
    lines = [shlex.split(line, comments=True) for line in re.findall(r"^cfenv .*", text, re.M)]
    commands = _commands()
    assert {line[1] for line in lines} == set(commands)
    for _, name, *arguments in lines:
        commands[name].make_context(name, arguments).close()


def test_the_commands_page_names_every_option():
    page = (ROOT / "docs/command.md").read_text("utf-8")
    options = [each for command in _commands().values() for each in command.params]
    flags = {max(each.opts, key=len) for each in options if each.opts[0].startswith("-")}
    assert flags - set(re.findall(r"--[\w-]+", page)) == set()


@_each_page()
def test_a_pages_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", _prose(target), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((docs/.*?)\)", PAGES[0].read_text("utf-8"), re.M)
    assert {ROOT / path for path in listed} == set(ROOT.glob("docs/**/*.md"))


def test_the_source_cites_only_pages_that_exist():
    folders = ("cfenv", "baselines", "agents", "cli", "benchmarks", "examples", "tests")
    missing = [
        (str(file.relative_to(ROOT)), page)
        for folder in folders
        for file in (ROOT / folder).rglob("*.py")
        for page in re.findall(r"docs/[\w/-]+\.md", file.read_text("utf-8"))
        if not (ROOT / page).exists()
    ]
    assert missing == []


def test_the_guide_for_contributors_names_only_files_that_exist():
    page = (ROOT / "docs/contributing.md").read_text("utf-8")
    paths = re.findall(r"`(\w+/[\w/]*(?:\.py)?)`", page)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


@_each_page(having="$")
def test_markdown_leaves_a_pages_inline_formulas_intact(page):
    """GitHub applies Markdown's escapes and emphasis first, and looks for formulas afterwards."""
    prose = re.sub(r"`[^`\n]*`", "", _prose(page))
    rendered = html.unescape(MarkdownIt().enable("table").render(prose))
    assert [each for each in re.findall(r"\$[^$]+\$", prose) if each not in rendered] == []


@pytest.mark.parametrize("name", [name for name in gymnasium.registry if name.startswith("cfenv/")])
def test_an_environment_has_a_page_with_the_standard_headings(name):
    texts = [page.read_text("utf-8") for page in ROOT.glob("docs/environments/*.md")]
    (text,) = (text for text in texts if text.startswith(f"# {name.removeprefix('cfenv/')}\n"))
    assert re.findall(r"^## (.*)", text, re.M) == ENVIRONMENT_HEADINGS


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model timelines", cfenv.Config.model_fields),
        ("environments/snapshots", [name for names in FEATURES.values() for name in names]),
        (
            "environments/snapshots environments/timelines",
            [name for names in TIMELINE_FEATURES.values() for name in names],
        ),
        ("solvers", [name for each in PROBLEM_TYPES.values() for name in each.solvers]),
        (
            "benchmarking",
            [name for each in PROBLEM_TYPES.values() for name, _ in case_fields(each)],
        ),
    ],
)
def test_a_page_lists_every_name_of_its_subject(page, names):
    text = "".join((ROOT / f"docs/{each}.md").read_text("utf-8") for each in page.split())
    assert [name for name in names if f"`{name}`" not in text] == []
