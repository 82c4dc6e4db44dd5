import errno
import subprocess
import sys

import numba
import pytest
from numba.core import caching

from reachavoid.proofs.arithmetic import compiled
from reachavoid.support import threads


def test_the_cache_is_renewed_when_a_file_that_is_imported_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_ROOT", tmp_path)
    (tmp_path / "reachavoid/table").mkdir(parents=True)
    (caller := tmp_path / "caller.py").write_text("from reachavoid.callee import f")
    (tmp_path / "reachavoid/callee.py").write_text("from reachavoid.table import constants")
    digests = set()
    for text in ("SLACK = 1", "SLACK = 2", "SLACK = 1"):
        (tmp_path / "reachavoid/table/constants.py").write_text(text)
        compiled._digest.cache_clear()
        digests.add(compiled._digest(caller))
    assert len(digests) == 2


def test_a_kernel_runs_where_no_folder_is_writable(monkeypatch):
    def refuse(self):
        raise PermissionError

    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert compiled.kernel(lambda x: 1 / x)(0.0) == float("inf")


@pytest.mark.parametrize("damage", ["*.nbi", "*.nbc", "full disk"])
def test_a_kernel_runs_when_its_cache_is_damaged(damage, tmp_path, monkeypatch):
    def fresh():
        return compiled.kernel(lambda x: 2 * x)

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    if damage == "full disk":
        with monkeypatch.context() as full:
            full.setattr(caching.IndexDataCacheFile, "_save_data", refuse)
            assert fresh()(1.5) == 3
    else:
        fresh()(1.5)
        next(tmp_path.rglob(damage)).write_bytes(b"")
    assert fresh()(1.5) == 3
    repaired = fresh()
    assert repaired(1.5) == 3
    assert repaired.stats.cache_hits


def test_parallel_ranges_tile_the_count_in_order(monkeypatch):
    monkeypatch.setattr(threads, "threads", lambda: 3)
    ranges = threads.in_parallel(range, 1001, 10)
    assert [i for part in ranges for i in part] == list(range(1001))
    assert len(ranges) > 3
    assert all(part.start % 10 == 0 for part in ranges)


def test_graphs_do_not_load_the_compiler():
    script = (
        "import sys, reachavoid.proofs.arithmetic.evaluation; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
