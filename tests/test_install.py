"""The project as a user gets it: installed from a wheel or a git URL, and run somewhere else."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

from tests.support import ROOT, read_metrics

PIP = [sys.executable, "-m", "pip", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def as_wheel(source):
    run(*PIP, "wheel", *OFFLINE, "--wheel-dir", source / "dist", source)
    (wheel,) = (source / "dist").iterdir()
    with zipfile.ZipFile(wheel) as archive:
        top = {name.split("/")[0] for name in archive.namelist() if ".dist-info" not in name}
    assert top == {"framework", "ddc_plugins"}
    return wheel


def as_git_url(source):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        run(*git, *step)
    return f"git+{source.as_uri()}"


def installed(package, folder):
    """The interpreter of a new environment that holds the package, and its site-packages."""
    source, environment = folder / "source", folder / "environment"
    for name in ("framework", "plugins", "conf"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)

    # The new environment borrows this one's packages, but not its link to the working tree.
    venv.create(environment)
    (site,) = environment.glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    interpreter = environment / "bin" / "python"
    options = ["--ignore-installed", "--no-compile", *OFFLINE]
    run(interpreter, "-m", "pip", "install", *options, package(source))
    shutil.rmtree(source)
    return interpreter, site


def files_in(site):
    files = [path for name in ("framework", "ddc_plugins") for path in (site / name).rglob("*")]
    files += site.glob("*.dist-info/entry_points.txt")
    return {path.relative_to(site): path.read_bytes() for path in files if path.is_file()}


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="assumes the POSIX layout of an environment")
def test_the_installed_command_works_from_an_unrelated_folder(tmp_path):
    interpreter, site = installed(as_wheel, tmp_path / "wheel")
    sources = [*ROOT.glob("framework/**/*.py"), *ROOT.glob("plugins/**/*.py")]
    assert len([each for each in files_in(site) if each.suffix == ".py"]) == len(sources)
    if shutil.which("git"):
        assert files_in(installed(as_git_url, tmp_path / "git")[1]) == files_in(site)

    home = tmp_path / "home"
    for name in ("conf", "plugins"):
        (home / name).mkdir(parents=True)
    (home / "conf" / "config.yaml").write_text("unrelated: true")
    where = run(interpreter, "-c", "import framework; print(framework.__file__)", cwd=home)
    assert Path(where.strip()).is_relative_to(site)
    headline = ["controller=tpc", "solver=osqp", "hydra.run.dir=run"]
    run(interpreter, "-m", "framework", *headline, cwd=home)
    assert read_metrics(home / "run")["rms/P"] < 0.16
    assert (home / "outputs" / "mlflow.db").exists()
    design = ["task=design", f"data.path={ROOT}/docs/rig.csv", "data.inputs=c2", "data.outputs=c3"]
    # test_read_only.py compiles the step of the default solver in a new copy, which is slow.
    run(interpreter, "-m", "framework", *design, "solver=daqp", "hydra.run.dir=design", cwd=home)
    assert "ddc_step" in (home / "design" / "controller.c").read_text()
    assert "noisy_grid" in run(interpreter.with_name("ddc"), "--help", cwd=home)
