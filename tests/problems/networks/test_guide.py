import re
import runpy
from pathlib import Path

import pytest

import reachavoid as ra

ROOT = Path(__file__).parents[3]


def test_the_guide_leads_from_training_to_a_checked_bound(tmp_path):
    pytest.importorskip("onnx")
    runpy.run_path(str(ROOT / "docs" / "train_policy.py"))["train"](tmp_path / "policy.onnx")
    page = (ROOT / "docs" / "networks.md").read_text("utf-8")
    (tmp_path / "balance.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    found = ra.verify(tmp_path / "balance.toml", method="mesh", tolerance=0.03)
    found.certificate.save(tmp_path / "balance.json")
    (tmp_path / "policy.onnx").unlink()
    checked = ra.check(tmp_path / "balance.json")
    assert 0.95 < checked.lower_bound <= 0.99
    assert checked.upper_bound >= 0.98


def test_a_stored_certificate_with_a_network_is_checked():
    checked = ra.check(ROOT / "tests" / "data" / "mesh-network-v1.json")
    assert 0.85 < checked.lower_bound <= 0.91106975 <= checked.upper_bound
