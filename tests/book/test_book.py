"""The book's builder, on a book of one small notebook."""

import json
import shutil
import sys

import nbformat
import pytest
from references import ROOT

from subdiffusion import cli
from subdiffusion.book import builder, pages

#: What a page has only if its repository is known.
BUTTONS = (
    "https://github.com/owner/orders",
    "https://mybinder.org/v2/gh/owner/orders/main",
    "btn-source-repository-button",
    "launch-buttons",
)


@pytest.fixture
def source(tmp_path):
    folder = tmp_path / "source"
    shutil.copytree(ROOT / "book/_static", folder / "book/_static")
    shutil.copy(ROOT / "book/references.bib", folder / "book")
    shutil.copy(ROOT / "_config.yml", folder)
    (folder / "_toc.yml").write_text("format: jb-book\nroot: index\n")
    return folder


def write(source, code, text="", **metadata):
    cells = [nbformat.v4.new_markdown_cell(f"# Title\n\n{text}"), nbformat.v4.new_code_cell(code)]
    cells[1].metadata.update(metadata)
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, source / "index.ipynb")


@pytest.mark.slow
def test_a_failed_build_leaves_the_last_good_book(source, tmp_path, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "")
    out = tmp_path / "out"
    write(source, "print(1234 * 5678)", "Noise of 5 %, and `7 % 2`. Use --correlated.")
    stored = (source / "index.ipynb").read_bytes()
    page = builder.build(out, source=source)
    good = page.read_text("utf-8")
    assert page == out / "html/index.html" and "7006652" in good
    assert pages.LIBRARY not in good
    assert not any(button in good for button in BUTTONS)
    assert "5\xa0%" in good and "7\xa0%" not in good
    assert "Use --correlated." in good
    assert (source / "index.ipynb").read_bytes() == stored

    write(source, "1 / 0")
    with pytest.raises(builder.BuildError, match="index.ipynb failed: ZeroDivisionError"):
        builder.build(out, source=source)
    write(source, "1", "See {eq}`nowhere`.")
    with pytest.raises(builder.BuildError, match="Sphinx failed: .*nowhere"):
        builder.build(out, source=source)
    assert page.read_text("utf-8") == good
    assert sorted(path.name for path in out.iterdir()) == ["html", "logs"]


def test_someone_elses_site_is_not_replaced(source, tmp_path):
    (tmp_path / "html").mkdir()
    (tmp_path / "html/thesis.html").write_text("mine")
    with pytest.raises(builder.BuildError, match="something other than this book"):
        builder.build(tmp_path, source=source)
    assert (tmp_path / "html/thesis.html").read_text() == "mine"


LIVE = """
from subdiffusion.plots import live, style
side = live.Control("side", [1, 2, 3], 2)
live.Live(style.figure()[0], [side], [], ["</script>", live.varying(lambda x: 1 / x, side)])
"""


@pytest.mark.slow
def test_a_live_figure_and_a_known_repository_bring_their_parts(source, tmp_path, monkeypatch):
    monkeypatch.setenv("GITHUB_REPOSITORY", "owner/orders")
    write(source, LIVE, mystnb={"figure": {"caption": "Shares"}, "image": {"alt": "A still"}})
    page = builder.build(tmp_path / "out", source=source)
    html = page.read_text("utf-8")
    description, _, rest = html.partition(pages.DESCRIPTION)[2].partition("</script>")
    shares = {"controls": ["side"], "states": [1, 0.5, 0.3333]}
    assert json.loads(description)["reading"] == ["</script>", shares]
    assert 'alt="A still"' in rest.partition("</figure>")[0]
    assert f'src="_static/{pages.LIBRARY}' in html and 'src="_static/live.js' in html
    assert "plotly.js" in (page.parent / "_static" / pages.LIBRARY).read_text("utf-8")[:100]
    assert all(button in html for button in BUTTONS)


@pytest.mark.slow
def test_a_live_figure_without_a_caption_is_refused(source, tmp_path):
    write(source, LIVE)
    with pytest.raises(builder.BuildError, match="Sphinx failed: .*with a caption"):
        builder.build(tmp_path / "out", source=source)


@pytest.mark.slow
def test_a_short_book_of_the_readers_experiment(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", [*sys.path])
    (tmp_path / "mine.py").write_text("from scipy.optimize import least_squares as fit")
    (tmp_path / "mine.yaml").write_text(
        "true_orders: [0.8, 0.6, 0.3]\nstarts: [[0.5, 0.5, 0.5], [0.7, 0.6, 0.2]]\ndraws: 3\n"
        "cells: 8\ntime_steps: 10\ntolerance: 1e-4\nmethod: mine.py:fit\nresults: out\n"
    )
    before = {path: path.read_bytes() for path in ROOT.glob("notebooks/table_?.ipynb")}
    assert cli.main(["book", "-f", "mine.yaml", "--out", "site"]) == 0
    built = sorted(path.stem for path in tmp_path.glob("site/html/notebooks/*.html"))
    assert built == ["table_1", "table_2", "table_3", "table_5"]
    assert sorted(path.stem for path in tmp_path.glob("out/*.json")) == built
    front = (tmp_path / "site/html/index.html").read_text("utf-8")
    assert "has 3 components" in front and "mine.py:fit" in front
    assert "mine.py:fit" in (tmp_path / "site/html/notebooks/table_5.html").read_text("utf-8")
    assert before == {path: path.read_bytes() for path in before}


def test_a_build_in_another_clone_says_which_sources_it_takes(
    source, tmp_path, monkeypatch, capsys
):
    for part in builder.PARTS:
        (tmp_path / part).touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(builder, "_execute", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        builder.build("out", source=source)
    assert f"sources in {source}, and not those in the current" in capsys.readouterr().err
