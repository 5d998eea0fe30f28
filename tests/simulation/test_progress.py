import itertools
import sys
from types import SimpleNamespace

import pytest

import sade
from sade.kernels import say_once
from sade.simulation.progress import progress_bar


@pytest.fixture
def clock(monkeypatch):
    """tqdm's time, which the test moves."""
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr("tqdm.std.time", lambda: clock.now)
    monkeypatch.delenv("SADE_RUN_TICKET", raising=False)
    return clock


def work(clock, total, seconds_each):
    with progress_bar(total, None, "trials") as bar:
        for _ in range(total):
            clock.now += seconds_each
            bar.update()


def test_a_log_gets_few_whole_lines_and_no_early_estimate(clock, capsys):
    work(clock, 20, 1)
    work(clock, 150, 0.5)
    assert capsys.readouterr().err == (
        "sade: 60 of 150 trials, 00:30 elapsed, about 00:45 left\n"
        "sade: 120 of 150 trials, 01:00 elapsed, about 00:15 left\n"
    )
    work(clock, 1000, 1)
    assert capsys.readouterr().err.startswith("sade: 30 of 1,000 trials, 00:30 elapsed\n")


def test_an_open_notebook_gets_one_output_that_ends_empty(clock, capsys, monkeypatch):
    shown = []

    def display(content, **_):
        shown.append(content)
        return SimpleNamespace(update=lambda content, **_: shown.append(content))

    monkeypatch.setattr("IPython.display.display", display)
    shell = SimpleNamespace(parent_header={"content": {"allow_stdin": True}})
    monkeypatch.setattr(sys.modules["IPython"], "get_ipython", lambda: shell)
    work(clock, 2, 1)
    assert "1 of 2 trials" in shown[0]["text/plain"]
    assert shown[-1] == {}
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("is_open", [True, False])
def test_a_notice_is_not_red_in_an_open_notebook(is_open, capsys, monkeypatch):
    shell = SimpleNamespace(parent_header={"content": {"allow_stdin": is_open}})
    monkeypatch.setattr("IPython.get_ipython", lambda: shell)
    say_once.cache_clear()
    say_once("compiling")
    notice = "sade: compiling\n"
    assert capsys.readouterr() == ((notice, "") if is_open else ("", notice))


@pytest.mark.parametrize("measures", [None, {"size": lambda X, arms: len(arms)}])
def test_a_plain_function_moves_the_bar_with_each_trial(measures, capsys, monkeypatch):
    monkeypatch.setenv("SADE_RUN_TICKET", "ticket")
    monkeypatch.setattr("tqdm.std.time", itertools.count().__next__)
    sade.simulate("M1", sade.Rule(lambda *_: 0.5), 6, replications=4, seed=1, measures=measures)
    lines = [line for line in capsys.readouterr().err.splitlines() if "compil" not in line]
    assert list(dict.fromkeys(lines)) == ["25%", "50%", "75%", "100%"]


def test_a_failing_measure_leaves_no_bar_open(monkeypatch):
    bars = []

    def remembered(*arguments):
        bars.append(progress_bar(*arguments))
        return bars[-1]

    monkeypatch.setattr("sade.simulation.workers.progress_bar", remembered)
    with pytest.raises(ValueError, match="ZeroDivisionError") as kept:  # as a notebook keeps it
        sade.simulate("M1", "CR", 20, replications=2, seed=1, measures={"f": lambda *_: 1 / 0})
    assert kept.traceback
    assert [bar.disable for bar in bars] == [True]
