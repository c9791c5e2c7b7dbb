import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from lark import Lark, Tree

from smc.language import clean, tables
from smc.language.parser import parse
from smc.language.syntax import Node
from tests.language.helpers import COUNTER, ROOT, formula, load


@pytest.fixture
def fresh_load(monkeypatch, tmp_path):
    """Loads the tables as a new process would, and lists the times that they were generated."""
    real, generated = tables.load_tables("model"), []
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(tables, "_generate", lambda name: generated.append(name) or real)

    def run():
        assert tables.load_tables.__wrapped__("model") == real
        return len(generated)

    return run


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data.replace(b":1", b":2", 1)],
    ids=["empty", "cut", "changed"],
)
def test_the_cache_is_used_and_replaced_when_damaged(fresh_load, tmp_path, damage):
    assert (fresh_load(), fresh_load()) == (1, 1)
    (path,) = (tmp_path / "smc").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert (fresh_load(), fresh_load()) == (2, 2)
    assert list((tmp_path / "smc").iterdir()) == [path]


def test_a_cache_that_cannot_be_written_is_done_without(fresh_load, tmp_path):
    (tmp_path / "smc").write_text("a file in place of the folder")
    assert (fresh_load(), fresh_load()) == (1, 2)


def test_a_changed_grammar_does_not_get_the_old_tables(fresh_load, tmp_path, monkeypatch):
    assert fresh_load() == 1
    for path in tables.grammar_folder().glob("*.lark"):
        (tmp_path / path.name).write_bytes(path.read_bytes() + b"\n")
    monkeypatch.setattr(tables, "grammar_folder", lambda: tmp_path)
    assert fresh_load() == 2


def test_a_cached_start_imports_nothing_heavy(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    script = (
        "import sys; from smc.language import clean, parse_model;"
        "parse_model(clean('ctmc module m endmodule', 'm'));"
        "print([name for name in ('lark', 'networkx', 'scipy') if name in sys.modules])"
    )
    runs = [subprocess.check_output([sys.executable, "-c", script], text=True) for _ in range(2)]
    assert runs == ["['lark']\n", "[]\n"]


def _shape(tree):
    if isinstance(tree, Tree):
        return tree.data.removeprefix("expression__"), [_shape(each) for each in tree.children]
    if isinstance(tree, Node):
        return tree.kind, [_shape(each) for each in tree.children]
    return tree and str(tree)


@pytest.mark.parametrize(("grammar", "files"), [("model", "*.ctmc"), ("properties", "*.props")])
def test_the_trees_are_those_of_larks_own_parser(grammar, files):
    lark = Lark.open(tables.grammar_folder() / f"{grammar}.lark", parser="lalr", start=grammar)
    paths = [*(ROOT / "models").glob(files), *(ROOT / "tests/models/small").glob(files)]
    assert len(paths) >= 6
    for source in (clean(path.read_text("utf-8"), path.name) for path in paths):
        assert _shape(parse(source, grammar, grammar)) == _shape(lark.parse(source.text))


def test_threads_parse_at_once():
    def work(n):
        model = load(COUNTER.format(type="ctmc").replace("N = 3", f"N = {n}"))
        return formula(f"P=? [ F<={'+'.join(['N'] * 100)} a ]", model).value.quantity.high

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, range(64))) == [100 * n for n in range(64)]
