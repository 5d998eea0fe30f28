import functools
import hashlib
import http.server
import itertools
import json
import threading

import pytest

import sade
from sade import paper
from sade.paper import case_study, covariate_sets


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "file.txt").write_bytes(b"patients")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{running.server_port}"
        running.shutdown()


def test_download_keeps_only_a_file_with_the_right_hash(server, empty_cache):
    with pytest.raises(ValueError, match="SHA256"):
        case_study.download(f"{server}/file.txt")
    with pytest.raises(ValueError, match="cannot download"):
        case_study.download(f"{server}/absent.txt")
    assert not list(empty_cache.iterdir())
    path = case_study.download(f"{server}/file.txt", hashlib.sha256(b"patients").hexdigest())
    assert (path.parent, path.read_bytes()) == (empty_cache, b"patients")


def test_a_named_file_must_be_the_real_one(tmp_path):
    (tmp_path / "other.txt").write_text("not it")
    for name, message in [("other.txt", "sha256 differs"), ("absent.txt", "does not exist")]:
        with pytest.raises(ValueError, match=message):
            paper.load_cohort(str(tmp_path / name))


def test_the_real_cohort_has_the_rank_and_aggregates_on_record(ucec):
    cohort = paper.load_cohort()
    assert (cohort.name, cohort.model.basis(cohort.values).shape) == ("UCEC", (29, 548))
    summary = json.loads((paper.DATA / "ucec_summary.json").read_text())
    assert case_study.aggregate(case_study.read_patients(ucec)) == summary


def test_without_the_file_every_output_says_synthetic(empty_cache, monkeypatch):
    monkeypatch.delenv("SADE_UCEC", raising=False)
    results = sade.compare(paper.load_cohort(), "CR", 548, replications=8, seed=0)
    table = paper.Table.of("table5", results)
    assert set(table.data.scenario) == {"UCEC-synthetic"}
    assert table.data.published.isna().all()
    title = paper.plot_designs(table.data).axes[0].get_title()
    for shown in (repr(table), table._repr_html_(), table._latex(), table.data.to_csv(), title):
        assert "UCEC-synthetic" in shown
        assert "sade download" in shown


def test_other_covariate_sets_fit_the_cr_row_by_simulation(ucec):
    first, second = itertools.islice(covariate_sets.fitting_sets(ucec, 0), 2)
    assert repr(first) != repr(second)
    assert (len(first.model.names), first.model.continuous.sum()) == (11, 2)
    found = sade.compare(first, "CR", 548, replications=2048, seed=0).set_index("statistic")
    exact = covariate_sets.loss_under_cr(first)
    for statistic, value, printed in zip(
        ["loss_mean", "loss_sd"], exact, [28.96, 6.30], strict=True
    ):
        assert value == pytest.approx(found.value[statistic], abs=4 * found.mcse[statistic])
        assert value == pytest.approx(printed, abs=0.2)
