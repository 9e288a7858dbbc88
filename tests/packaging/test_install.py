"""The package, installed in clean environments elsewhere. `make test-package` runs these."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def run(*command, cwd):
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A git repository of the working tree, with the sdist and the wheel built from it in dist/."""
    folder = tmp_path_factory.mktemp("source")
    for name in run(
        "git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT
    ).split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.org"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "Snapshot"]):
        run("git", *command, cwd=folder)
    run(sys.executable, "-m", "build", cwd=folder)
    return folder


def test_the_wheel_holds_only_trilemma_and_its_types(source):
    names = zipfile.ZipFile(next(source.glob("dist/*.whl"))).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"trilemma"}
    assert {
        f"trilemma/{layer}/py.typed" for layer in ("schemes", "transforms", "pipelines")
    } <= set(names)


@pytest.mark.parametrize("kind", ["*.whl", "*.tar.gz", "git"])
def test_an_installed_package_runs_both_jobs(source, tmp_path, kind):
    package = f"git+{source.as_uri()}" if kind == "git" else next(source.glob(f"dist/{kind}"))
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run("env/bin/pip", "install", "--no-compile", package, cwd=tmp_path)
    (tmp_path / "log.csv").write_text("k,x\n" + "1,5\n" * 300)
    job = [
        "env/bin/trilemma",
        "frequency",
        "log.csv",
        "--column=k",
        "--domain=0..2",
        "--html=p.html",
    ]
    assert "\n1,1," in run(*job, "--epsilon=50", cwd=tmp_path)
    job = ["env/bin/trilemma", "mean", "log.csv", "--column=x", "--bounds=0:9", "--epsilon=50"]
    assert float(run(*job, cwd=tmp_path).splitlines()[1].split(",")[1]) == pytest.approx(5, abs=0.3)
    shutil.rmtree(tmp_path / "env")
