"""Holds the README and the manual to the product: their commands, their snippets and their links."""

import glob
import itertools
import json
import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path
from unittest import mock
from urllib.parse import unquote

import numpy as np
import pytest
import typer
from markdown_it import MarkdownIt

from harbpd.config_file import find_config
from harbpd.model.loading import find_model
from harbpd_bridge import sources
from harbpd_bridge.sources import sim
from harbpd_bridge.sources.sim_body import ROUND_S, simulate
from tests.rigs.programs import call
from tests.rigs.shared import as_text

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
PROGRAMS = ("harbpd", "harbpd-live", "harbpd-train")
RECORDING = "walk.csv"

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def tokens(page):
    blocks = MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))
    return [token for block in blocks for token in (block, *(block.children or ()))]


def fenced(page, *languages):
    return [token.content for token in tokens(page) if token.type == "fence" and token.info.strip() in languages]


def commands_in(text):
    """The words of each of our commands in some lines of shell, less variables, redirections and what is piped to."""
    for line in text.replace("\\\n", " ").splitlines():
        if not re.search(r"(^|[\s/])harbpd(-live|-train)?\s", line + " "):
            continue
        lexer = shlex.shlex(line.removeprefix("$ "), posix=True, punctuation_chars=True)
        lexer.whitespace_split = True
        parts = [[]]
        for word in lexer:
            if set(word) <= set("|&;<>"):
                parts.append([] if set(word) <= set("|&;") else [word])
            elif parts[-1] or not re.match(r"\w+=", word):
                parts[-1].append(word if parts[-1] else Path(word).name)
        yield from (words for words in parts if words and words[0] in PROGRAMS)


def commands(page):
    return [words for block in fenced(page, "sh", "bash", "shell", "console") for words in commands_in(block)]


def parser_of(words):
    """The real parser of a command, and the arguments that are its own."""
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as started:
        call(words[0])
    parser, arguments = typer.main.get_command(started.call_args.args[0]), words[1:]
    if hasattr(parser, "commands") and arguments and not arguments[0].startswith("-"):
        assert arguments[0] in parser.commands, f"there is no command {shlex.join(words[:2])}"
        return parser.commands[arguments[0]], arguments[1:]
    return parser, arguments


def check_flags(words):
    parser, arguments = parser_of(words)
    known = {"-h", "--help", *(name for flag in parser.params for name in (*flag.opts, *flag.secondary_opts))}
    assert {word.partition("=")[0] for word in arguments if re.match(r"--\w", word)} <= known, shlex.join(words)


def check_parses(words):
    check_flags(words)
    parser, arguments = parser_of(words)
    # These act as they are parsed, and one writes to the user's shell profile.
    if not {"-h", "--help", "--version", "--install-completion", "--show-completion"} & set(arguments):
        config = parser.make_context(words[0], list(arguments)).params.get("config")
        if words[0] == "harbpd-train" and config and re.fullmatch(r"[a-z0-9_]+|configs/.*", config):
            find_config(config)


@each_page
def test_commands_parse(page):
    for words in commands(page):
        check_parses(words)
    for token in tokens(page):
        if token.type == "code_inline" and token.content.partition(" ")[0] in PROGRAMS:
            check_flags(token.content.replace("[", " ").replace("]", " ").split())
    text, targets = page.read_text(encoding="utf-8"), (ROOT / "Makefile").read_text()
    for module in re.findall(r"python (?:-m benchmarks\.|benchmarks/)(\w+)", text):
        assert (ROOT / "benchmarks" / f"{module}.py").exists(), f"there is no benchmark {module}"
    for target in re.findall(r"(?:^|`)make ([\w-]+)(?:`|$| +#| \w+=)", text, re.MULTILINE):
        assert f"\n{target}:" in targets


@pytest.mark.parametrize(
    "line",
    [
        "harbpd-live --sorce ble",
        "X=1 .venv/bin/harbpd teech",
        "cat a | harbpd record --source - > b",
        "harbpd-train fit wirst --data d --out m.onnx",
    ],
)
def test_a_wrong_command_would_be_noticed(line):
    (words,) = commands_in(line)
    with pytest.raises(Exception, match=r"sorce|teech|Missing|wirst"):
        check_parses(words)


@pytest.fixture
def examples(tmp_path, monkeypatch):
    """Works in a folder with the files that the pages' examples name. No device or server can be reached from it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sources, "_TRANSPORTS", {"sim": "sim"})
    simulated = sim.create
    monkeypatch.setattr(sim, "create", lambda *given: sim.SimulatedSource(min(simulated(*given).seconds, 60), speed=50))
    samples, labels = simulate(np.arange(0, ROUND_S, 1 / 50), np.random.default_rng(0))
    Path(RECORDING).write_text(as_text(samples, labels=labels))
    Path("lessons").mkdir()
    Path("my_recordings").mkdir()
    shutil.copy(RECORDING, "my_recordings/p01.csv")
    Path("data/har70plus").mkdir(parents=True)
    shutil.copy(RECORDING, "data/har70plus/501.csv")
    Path("lessons/rowing.csv").write_text(as_text(samples))
    shutil.copy(find_model("wrist"), "mine.onnx")
    assert call("harbpd-live", "--source", RECORDING, "--model", "waist", "--sink", "events.jsonl") == 0


def as_run_here(words, page):
    """A command with a recording in place of a sensor, and a short training; None where that cannot serve."""
    line = shlex.join(words)
    if words[0] == "harbpd-train":
        return [*words, *(["--epochs", "1"] if words[1] in ("fit", "evaluate") else [])] if page == TUTORIAL else None
    needs_hardware = re.search(r"^harbpd (scan|doctor|play)|--backend (?!cpu)|--source -|-completion", line)
    needs_a_network = re.search(r"://|--dashboard|--metrics|--config", line)
    needs_a_wearer = re.search(r"^harbpd teach.* --source|^harbpd record.* --labels \S+,", line)
    if needs_hardware or needs_a_network or needs_a_wearer or re.search(r"\b(DIR|FILE)\b|gotov", line):
        return None
    words = [RECORDING if re.fullmatch(r"(ble|serial|phone)(:.+)?", word) else word for word in words]
    return [path for word in words for path in (sorted(glob.glob(word)) if "*" in word else [word])]  # noqa: PTH207


@pytest.mark.usefixtures("examples")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(as_run_here(words, page) for words in commands(page))],
    ids=lambda page: page.name,
)
def test_commands_run(page):
    for block in fenced(page, "toml"):
        if name := re.match(r"# (\w+\.toml)\n", block):
            Path(name[1]).write_text(block)
    for words in commands(page):
        if runnable := as_run_here(words, page):
            assert call(*runnable) == 0, shlex.join(words)
    if page == TUTORIAL:
        assert all(map(os.path.getsize, ("runs/shoulder/report.html", "shoulder.jsonl", "subject10.onnx")))


@pytest.mark.usefixtures("examples")
@pytest.mark.parametrize("page", [page for page in PAGES if fenced(page, "python")], ids=lambda page: page.name)
def test_python_snippets_run(page):
    names = {"__name__": "__main__"}
    for snippet in fenced(page, "python"):
        exec(compile(snippet.replace('listen("ble"', f'listen("{RECORDING}"'), page.name, "exec"), names)


@each_page
def test_configs_and_messages_are_well_formed(page):
    assert all(tomllib.loads(block) for block in fenced(page, "toml"))
    assert all(json.loads(block) for block in fenced(page, "json"))


def anchors(page):
    """As GitHub makes them from the headings."""
    found, parsed = [], tokens(page)
    for opening, heading in itertools.pairwise(parsed):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            found.append(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-"))
    return {f"{name}-{repeats}" if (repeats := found[:at].count(name)) else name for at, name in enumerate(found)}


@each_page
def test_links_resolve(page):
    broken = []
    for token in tokens(page):
        link = token.attrs.get("href") or token.attrs.get("src")
        if link and not re.match(r"\w+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = (page.parent / path).resolve() if path else page
            if not (target.exists() and target.is_relative_to(ROOT)) or (anchor and anchor not in anchors(target)):
                broken.append(link)
    assert broken == []
