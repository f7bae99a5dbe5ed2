"""Build the book: run every notebook through papermill, then Jupyter Book."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import joblib

from ..disk import PathLike, write_atomically
from . import short, sources

PARTS = ("_config.yml", "_toc.yml", "index.ipynb", "book", "notebooks", "examples")
TOOLS = (
    "jupyter_book",
    "papermill",
    "ipykernel",
    "sphinx-mathjax-offline",
    "distributed",
    "plotly",
    "pandas",
)
#: Shows that a folder is a build of this book, and so may be replaced.
MARKER = "_static/subdiffusion.css"
#: A warning, or the exception of a crash. Jupyter Book's own last words name no cause.
SPHINX_FAULT = re.compile(r"WARNING:|ERROR:|^[\w.]+Error: ")
COLOURS = re.compile(r"\x1b\[[\d;]*m")


class BuildError(RuntimeError):
    """The book was not built. Any earlier build is still in place."""


def _environment(work: Path) -> dict[str, str]:
    """Notebooks run in this very Python, whatever kernels the user has registered."""
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    kernel = work / "kernels" / "python3"
    kernel.mkdir(parents=True)
    (kernel / "kernel.json").write_text(
        json.dumps({"argv": command, "display_name": "Python 3", "language": "python"})
    )
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    return {**threads, "JUPYTER_PATH": str(work), "TQDM_DISABLE": "1"}


def _sphinx(folder: Path, log: Path, env: dict[str, str]) -> None:
    """Build the pages from the executed notebooks, with the output in `log`."""
    # Sphinx keeps most of what it makes. Looking for garbage less often saves a fifth of its time.
    launch = "import gc; gc.set_threshold(100_000); from jupyter_book.cli.main import main; main()"
    command = [sys.executable, "-c", launch, "build", ".", "-W", "--keep-going"]
    with open(log, "wb") as file:
        status = subprocess.call(
            command, cwd=folder, env={**os.environ, **env}, stdout=file, stderr=file
        )
    if status:
        lines = COLOURS.sub("", log.read_text("utf-8", "replace")).strip().splitlines()
        faults = [line for line in lines if SPHINX_FAULT.search(line)]
        cause, *_ = faults or lines[-1:] or [f"status {status}"]
        raise BuildError(f"Sphinx failed: {cause.strip()} (see {log})")


def _tidy(path: Path) -> None:
    """Drop what differs between runs, so that a stored notebook changes only with its results."""
    content = json.loads(path.read_text("utf-8"))
    content["metadata"].pop("papermill", None)
    for cell in content["cells"]:
        for key in ("papermill", "execution"):
            cell["metadata"].pop(key, None)
        if "outputs" in cell:
            cell["outputs"] = [out for out in cell["outputs"] if out.get("name") != "stderr"]
    path.write_text(
        json.dumps(content, indent=1, ensure_ascii=False, sort_keys=True) + "\n", "utf-8"
    )


def _run(path: Path, log: Path, env: dict[str, str], folder: Path, parameters: Any) -> str:
    """Execute a notebook in place, and say how long it took. This is for a worker process."""
    import papermill  # not among the core dependencies

    os.environ.update(env)
    begun, stderr = time.perf_counter(), os.dup(2)
    try:
        with open(log, "wb") as file:
            os.dup2(file.fileno(), 2)  # the kernel inherits this, and chatters
        papermill.execute_notebook(
            path,
            path,
            parameters,
            cwd=folder,
            progress_bar=False,
            request_save_on_cell_execute=False,
        )
    except Exception as error:  # from a cell, or a kernel that died
        text = COLOURS.sub("", str(error)).strip() or repr(error)
        os.write(2, text.encode())
        raise BuildError(f"{path.name} failed: {text.splitlines()[-1]} (see {log})") from None
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)
    _tidy(path)
    return f"{path.name}: {time.perf_counter() - begun:.0f} s"


def _execute(notebooks: dict[Path, Any], logs: Path, env: dict[str, str]) -> None:
    """Run each notebook with its parameters. A path among those counts from the current folder.

    Workers last for many notebooks, as papermill takes seconds to import.
    """
    workers = min(4, max(2, joblib.cpu_count()))  # joblib would run a single one in this process
    parallel = joblib.Parallel(workers, "loky", return_as="generator_unordered", batch_size=1)
    tasks = (
        joblib.delayed(_run)(
            path,
            logs / f"{path.stem}.log",
            env,
            path.parent if given is None else Path.cwd(),
            given,
        )
        for path, given in notebooks.items()
    )
    for done, line in enumerate(parallel(tasks), 1):
        print(f"[{done}/{len(notebooks)}] {line}", file=sys.stderr, flush=True)


def _all_pages(stage: Path) -> dict[Path, Any]:
    """Only the book's own notebooks, as readers keep reruns beside them.

    The front page and the late ones are slow, so they start first and the workers finish together.
    """
    pages = re.findall(r"(?:root|file): *(\S+)", (stage / "_toc.yml").read_text("utf-8"))
    paths = [stage / f"{page}.ipynb" for page in pages[:1] + pages[:0:-1]]
    return {path: None for path in paths if path.exists()}


def build(
    out: PathLike = "_build",
    *,
    source: Path | None = None,
    store: bool = False,
    parameters: Mapping[str, Any] | None = None,
) -> Path:
    """Build the site in `out`/html, and return its front page.

    The work is done on a copy, and the site is replaced only when all of it succeeded. With
    `store`, the executed notebooks also replace those in `source`. With `parameters`, the site
    is a short book of the experiment that they describe.
    """
    missing = [tool for tool in TOOLS if find_spec(tool) is None]
    if missing:
        raise BuildError(
            f"the book needs the book extra, subdiffusion[book] (missing: {', '.join(missing)}). "
            'Install it with pip install ".[book]" in a clone, or with [book] after the name of '
            "the wheel"
        )
    source, out = source or sources(), Path(out).resolve()
    site, logs = out / "html", out / "logs"
    if site.exists() and not (site / MARKER).exists() and any(site.iterdir()):
        raise BuildError(f"{site} holds something other than this book; choose another folder")
    if any(out.is_relative_to(source.resolve() / part) for part in PARTS):
        raise BuildError(f"{out} lies among the book's sources; choose another folder")
    here = Path.cwd()
    if here != source.resolve() and all((here / part).exists() for part in PARTS):
        print(
            f"Note: this builds the book's sources in {source}, and not those in the current "
            "folder. To build these, install the package from here with pip install -e .",
            file=sys.stderr,
        )
    logs.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory(prefix=".building-", dir=out) as folder:
        work = Path(folder)
        stage, env = work / "source", _environment(work)
        stage.mkdir()
        for part in [part for part in PARTS if (source / part).exists()]:
            if (source / part).is_dir():
                shutil.copytree(source / part, stage / part, copy_function=shutil.copyfile)
            else:
                shutil.copyfile(source / part, stage / part)
        notebooks = _all_pages(stage) if parameters is None else short.cut_down(stage, parameters)
        print(f"Running {len(notebooks)} notebooks", file=sys.stderr, flush=True)
        _execute(notebooks, logs, env)
        if parameters is not None:
            short.drop_dead_links(list(notebooks))

        print("Building the pages", file=sys.stderr, flush=True)
        _sphinx(stage, logs / "sphinx.log", env)
        for path in notebooks if store else ():
            write_atomically(source / path.relative_to(stage), path.read_bytes())
        if site.exists():
            site.rename(work / "old")
        try:
            (stage / "_build" / "html").rename(site)
        except BaseException:
            if (work / "old").exists():
                (work / "old").rename(site)
            raise
    return site / "index.html"
