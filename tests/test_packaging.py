import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

from tests.desk import Daemon

ROOT = Path(__file__).parents[1]


def test_the_image_is_given_all_that_the_wheel_is_made_of():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = {project["project"]["readme"], *wheel["packages"], *wheel["force-include"]}
    assert {f"!{path}" for path in needed} <= set((ROOT / ".dockerignore").read_text().split())


def lend_compiled_kernels(site):
    """Numba takes up a cache whose source has the same size and time, which saves half a minute."""
    for kernel in (ROOT / "streamrisk").rglob("*.nb[ci]"):
        source = kernel.parents[1] / f"{kernel.name.partition('.')[0]}.py"
        if source.exists():
            shutil.copystat(source, site / source.relative_to(ROOT))
            (copy := site / kernel.relative_to(ROOT)).parent.mkdir(exist_ok=True)
            shutil.copy(kernel, copy)


def test_a_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "build", "--outdir", tmp_path, ROOT]  # by way of the sdist
    subprocess.run(build, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    lend_compiled_kernels(tmp_path / "site")
    runbook = tmp_path / "site/streamrisk/_docs/alerts.md"
    assert runbook.read_bytes() == (ROOT / "docs/alerts.md").read_bytes()
    outside = {
        "cwd": tmp_path / "site",
        "env": os.environ | {"STREAMRISK_HTTP__LISTEN": "127.0.0.1:0"},
    }
    code = "from streamrisk.store.schema import migrations_folder as f; print(f())"
    migrations = subprocess.check_output([sys.executable, "-c", code], text=True, **outside)
    assert migrations.startswith(str(tmp_path))
    subprocess.run([sys.executable, "-m", "streamrisk", "init"], check=True, **outside)

    demo = Daemon([sys.executable, "-m", "streamrisk", "demo"], tmp_path / "demo.log", **outside)
    demo.start()
    try:
        demo.until(lambda: demo.url, seconds=300)
        assert "close of 2008-12-31" in demo.log
        assert demo.metric("forecast_stale") == 0
        assert (
            demo.metric("window_observations", model="default", level="0.99", window="all") > 2000
        )
        assert "uncalibrated" in demo.get("/page/view?portfolio=demo")[1]
    finally:
        assert demo.stop() == 0
