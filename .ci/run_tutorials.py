"""Run every tutorial with this interpreter, each in a temporary folder.

A tutorial fails on an error, on a warning, or if it is a notebook stored with outputs. A notebook
may show a GeocalWarning that it explains: its text must quote some of the message, on one line
that starts with "> ".
"""

import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
import zmq
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError, CellTimeoutError, DeadKernelError

TUTORIALS = Path(__file__).resolve().parent.parent / "tutorials"
TIMEOUT = 300
# Python shows a warning as "file:line: Category: message".
WARNING = re.compile(r":\d+: (\w*Warning): (.*)")


def unexplained_warnings(output: str, text: str = "") -> list[str]:
    """The warnings in `output`, but for the GeocalWarnings that `text` quotes."""
    quotes = re.findall(r"^> +(\S.*?) *$", text, flags=re.MULTILINE)
    return [
        f"{category}: {message}"
        for category, message in WARNING.findall(output)
        if not (category == "GeocalWarning" and any(quote in message for quote in quotes))
    ]


def run_notebook(path: Path, folder: str) -> list[str]:
    """Execute a notebook, and return what is wrong with it."""
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    if any(cell.outputs or cell.execution_count is not None for cell in code):
        return ["It is stored with outputs. Clear them, and save it again."]

    # With no folders to search, "python3" is this interpreter, whatever kernels are installed.
    manager = AsyncKernelManager(
        kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), ip="127.0.0.1"
    )
    if manager.has_trait("transport_encryption") and zmq.has("curve"):
        manager.transport_encryption = "auto"
    try:
        NotebookClient(notebook, km=manager, timeout=TIMEOUT).execute(cwd=folder, cleanup_kc=True)
    except (CellExecutionError, CellTimeoutError, DeadKernelError) as error:
        return [str(error)]

    shown = "".join(output.get("text", "") for cell in code for output in cell.outputs)
    text = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return unexplained_warnings(shown, text)


def run_script(path: Path, folder: str) -> list[str]:
    """Run the batch script on the synthetic survey, and return what is wrong with it."""
    command = [sys.executable, path, "--replicates", "2"]
    try:
        result = subprocess.run(
            command, cwd=folder, capture_output=True, text=True, errors="replace", timeout=TIMEOUT
        )
    except subprocess.TimeoutExpired as error:
        return [str(error)]
    if result.returncode:
        return [f"Exit status {result.returncode}.\n{result.stderr}"]
    return unexplained_warnings(result.stderr)


def main() -> int:
    notebooks = sorted(TUTORIALS.glob("*.ipynb"))
    if not notebooks:
        sys.exit(f"There are no notebooks in {TUTORIALS}.")
    failed = False
    for path in [*notebooks, TUTORIALS / "batch_fit.py"]:
        run = run_notebook if path.suffix == ".ipynb" else run_script
        start = time.perf_counter()
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            problems = run(path, folder)
        status = "FAILED" if problems else "ok"
        seconds = time.perf_counter() - start
        print(f"{status:6} {path.name} ({seconds:.1f} s)", *problems, sep="\n", flush=True)
        failed |= bool(problems)
    return int(failed)


if __name__ == "__main__":
    # Workers take longer to start than these small jobs take to run.
    os.environ.setdefault("GEOCAL_THREADS", "1")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        # Where Python may not leave bytecode beside the sources, each tutorial would spend
        # seconds compiling the same imports. Let them share a cache that goes when the run ends.
        if os.environ.pop("PYTHONDONTWRITEBYTECODE", None):
            os.environ["PYTHONPYCACHEPREFIX"] = cache
        sys.exit(main())
