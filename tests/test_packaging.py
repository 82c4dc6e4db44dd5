"""A wheel built from the source distribution holds everything, and works away from the checkout."""

import json
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.sdist import SdistBuilder
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packaging")
    (sdist,) = SdistBuilder(str(ROOT)).build(directory=str(folder), versions=["standard"])
    with tarfile.open(sdist) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder / "source")
    (source,) = (folder / "source").iterdir()
    (wheel,) = WheelBuilder(str(source)).build(directory=str(folder), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


def test_the_wheel_holds_the_examples_the_types_and_the_julia_package(site):
    expected = {Path(name) for name in ("py.typed", "__init__.pyi", "juliapkg.json")}
    expected |= {path.relative_to(ROOT) for path in ROOT.glob("julia/**/*.jl")}
    expected |= {Path("julia/Project.toml")}
    expected |= {Path("examples", path.name) for path in ROOT.glob("python/*/examples/*.toml")}
    assert [path for path in expected if not (site / "reachavoid" / path).is_file()] == []
    assert sorted(path.name.partition("-")[0] for path in site.iterdir()) == ["reachavoid"] * 2
    assert list(site.glob("*.dist-info/licenses/LICENSE"))


def test_the_wheel_runs_the_main_job_and_finds_its_own_files(site):
    script = f"""
import json, sys
sys.path.insert(0, {str(site)!r})
import reachavoid as ra
from reachavoid.methods.sos.engines.julia.launch import bundle
print(json.dumps([ra.__file__, str(bundle()), ra.verify("contraction-1").lower_bound]))
"""
    done = subprocess.run(
        [sys.executable, "-I", "-c", script], cwd=site.parent, capture_output=True, check=True
    )
    module, bundle, bound = json.loads(done.stdout)
    assert Path(module).parent == site / "reachavoid"
    assert Path(bundle).samefile(site / "reachavoid")
    assert 0.829 < bound <= 0.830468
