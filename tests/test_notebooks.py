import re
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def shape(notebook):
    """For each cell, whether it prints, returns a value or shows a figure."""
    return [
        {o.output_type for o in cell.get("outputs", []) if o.get("name") != "stderr"}
        for cell in notebook.cells
    ]


def complaints(notebook):
    return [o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"]


def test_the_notebooks_are_found():
    assert len(NOTEBOOKS) >= 6


@each_notebook
def test_it_is_committed_small_clean_and_run_in_order(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook) and not complaints(notebook)
    assert not any(cell.metadata for cell in notebook.cells)
    assert not re.search(r"site-packages|\.py:\d", path.read_text(encoding="utf-8"))
    assert path.stat().st_size < 400_000


@each_notebook
def test_it_runs_from_a_clean_kernel(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    # With no directory to search, "python3" is ipykernel in this very interpreter.
    specs = KernelSpecManager(kernel_dirs=[])
    kernel = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=specs)
    notebook = nbformat.read(path, as_version=4)
    committed = figures(notebook), shape(notebook)
    for cell in notebook.cells:  # an experiment runs the same code on fewer instances
        cell.source = re.sub(r"(?m)^(INSTANCES|DRAWS) = \d+", r"\1 = 4", cell.source)
    NotebookClient(notebook, kernel, timeout=None).execute(cwd=tmp_path, cleanup_kc=True)
    assert (figures(notebook), shape(notebook)) == committed
    assert not [o for o in complaints(notebook) if "Warning" in o.get("text", "")]
