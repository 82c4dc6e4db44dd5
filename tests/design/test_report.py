"""The page states only what was checked, and stands alone."""

import base64
import json
import re
from html.parser import HTMLParser

import pytest
from scipy.stats import norm

import reachavoid as ra
from reachavoid.cli import main
from reachavoid.design import page

NAME = '<script>alert("&")</script> $x^$'
SYSTEM = ra.System({"x": "x + u + w"}, {"w": ra.Normal(std=0.5)}, {"u": [-1, 1]})
SETS = {"safe": {"x": [-9, 9]}, "initial": {"x": 0}, "target": {"x": [-1, 1]}}
STEP = ra.Problem(SYSTEM, spec="terminal", horizon=1, controller={"u": 0}, name=NAME, **SETS)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.classes, self.text = set(), [], set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]
        self.classes |= {value for key, value in attributes if key == "class"}

    def handle_data(self, data):
        self.text += data


def test_a_page_carries_its_proof_and_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    found = ra.report(STEP, "page.html", threshold=0.95)
    read = Page((tmp_path / "page.html").read_text("utf-8"))
    assert NAME in read.text
    assert "script" not in read.tags
    assert "img" in read.tags
    assert all(link.startswith("data:") for link in read.links)
    assert {"box proof", "box estimate"} <= read.classes
    assert 0.953 < float(re.search(r"is at least (0\.\d+)\.", read.text)[1]) <= 1 - 2 * norm.sf(2)
    assert found.digest in read.text
    (tmp_path / "proof.json").write_bytes(base64.b64decode(read.links[-1].partition(",")[2]))
    assert main(re.search("reachavoid (check .*)", read.text)[1].split()) == 0


def test_statistical_bounds_are_never_shown_as_a_proof(monkeypatch):
    monkeypatch.setattr(page, "_figures", lambda found: [])
    found = ra.report(STEP, method="statistical", threshold=0.9, tolerance=0.05)
    read = Page(found.html)
    assert "box statistical" in read.classes
    assert "box proof" not in read.classes
    assert "is met statistically, with no proof" in read.text
    assert not found.to_dict()["certified"]


def test_a_false_certificate_gives_no_page(tmp_path):
    document = ra.verify(STEP).certificate.to_dict() | {"lower_bound": 0.99, "upper_bound": 1}
    (path := tmp_path / "proof.json").write_text(json.dumps(document))
    assert main(["report", str(path), "--out", str(tmp_path / "page.html")]) == 1
    assert not (tmp_path / "page.html").exists()
    with pytest.raises(ra.InputError, match="cannot use --set"):
        ra.report(path, parameters={"a": 1})
