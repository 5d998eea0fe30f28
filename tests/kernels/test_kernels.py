"""The compiled building blocks, each against plain code or a worked case."""

import itertools
import sys
from collections import Counter
from types import SimpleNamespace

import filelock
import numpy as np
import pytest
from helpers import all_allocations, loss_from_targets
from numba.core import event

from sade import kernels
from sade.kernels import bits, coins, projection, running_fit
from sade.kernels.lanes import dot
from sade.kernels.several_arms import anneal_arms
from sade.kernels.swaps import swap_loss, tabu_search


def plain_basis(x):
    return np.linalg.qr(np.c_[np.ones(len(x)), x])[0]


def test_the_generator_is_splitmix64():
    state, expected = 0, []
    for _ in range(3):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    assert expected[0] == 0xE220A8397B1DCDAF
    state = 0
    for value in expected:
        state, found = bits.next_bits(np.uint64(state))
        assert found == value


def test_bits_are_spread_over_the_whole_range():
    words = np.array([0, 2**63 - 1, 2**63, 2**64 - 1], np.uint64)
    assert [bits.below(word, 10) for word in words] == [0, 4, 5, 9]
    assert [bits.uniform(word) for word in words] == [0, 0.5 - 2**-53, 0.5, 1 - 2**-53]


def test_a_biased_coin_favours_the_arm_that_is_short():
    excesses = [-1e-8, -1e-10, 0.0, 1e-10, 1e-8]
    assert [coins.biased(excess, 0.75) for excess in excesses] == [0.75, 0.5, 0.5, 0.5, 0.25]


def test_each_arm_owns_an_interval_of_its_chances_length():
    uniforms = np.array([0, 0.124, 0.125, 0.374, 0.375, 0.999])
    chances = np.tile([0.625, 0.25, 0, 0.125], (6, 1))
    assert coins.draw_arms(chances, uniforms).tolist() == [3, 3, 1, 1, 0, 0]


def test_patients_share_a_stratum_only_if_all_their_levels_agree():
    codes = np.random.default_rng(0).integers([2, 3, 4], size=(60, 3), dtype=np.int32)
    strata = coins.number_strata(codes, np.array([2, 3, 4]))
    assert ((strata[:, None] == strata) == (codes[:, None] == codes).all(axis=-1)).all()


@pytest.mark.parametrize("n", [0, 1, 15, 16, 17, 50])
def test_dot_takes_in_every_entry(n):
    a, b = np.random.default_rng(n).integers(1, 99, size=(2, n)).astype(float)
    assert dot(a, b) == a @ b


@pytest.mark.parametrize(("apart", "rank"), [(1e-6, 3), (1e-10, 2)])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_a_column_is_redundant_whatever_its_scale(apart, rank, scale):
    x, noise = np.random.default_rng(0).normal(size=(2, 30))
    basis = projection.orthonormalise(np.array([np.ones(30), x, (x + apart * noise) * scale]))
    assert basis @ basis.T == pytest.approx(np.eye(rank), abs=1e-13)
    assert x @ basis.T @ basis == pytest.approx(x)


def test_the_running_fit_is_least_squares_and_knows_its_span():
    rng = np.random.default_rng(0)
    F, signs = np.c_[np.ones(9), rng.normal(size=9), np.zeros(9)], rng.choice([-1.0, 1.0], 9)
    fit, squares = np.zeros((3, 4)), np.zeros(3)
    grew = [running_fit.update(fit, squares, row, s) for row, s in zip(F, signs, strict=True)]
    assert grew == [True, True, *[False] * 7]
    row = np.array([1, 0.3, 0])
    fitted, inside = running_fit.predict(fit, squares, row)
    assert inside
    assert fitted == pytest.approx(row @ np.linalg.pinv(F) @ signs)
    assert not running_fit.predict(fit, squares, np.array([1, 0.3, 1e-3]))[1]


def searched(x, sizes, moves):
    """The arms before and after a search, and the loss that it reports."""
    shares, basis = np.divide(sizes, sum(sizes)), plain_basis(x)
    before = np.repeat(np.arange(len(sizes)), sizes)
    u = ((before[:, None] == np.arange(len(sizes))) - shares).T @ basis
    bounds, after = np.cumsum([0, *sizes]), before.copy()
    after[tabu_search(basis.T.copy(), bounds, u, shares, moves, np.uint64(1))] = before
    return before, after, swap_loss(u, shares)


@pytest.mark.parametrize("sizes", [(20, 20), (5, 19), (3, 18, 6)])
@pytest.mark.parametrize("seed", range(4))
def test_one_move_is_the_best_of_all_swaps(sizes, seed):
    x = np.random.default_rng(seed).normal(size=(sum(sizes), 3))
    before, after, loss = searched(x, sizes, 1)
    pairs = np.array(list(itertools.combinations(range(len(x)), 2)))
    swapped = np.tile(before, (len(pairs), 1))
    np.put_along_axis(swapped, pairs, before[pairs[:, ::-1]], axis=1)
    shares = np.divide(sizes, sum(sizes))
    assert loss == pytest.approx(loss_from_targets(x, after, shares))
    assert loss == pytest.approx(loss_from_targets(x, swapped, shares).min())


@pytest.mark.parametrize("seed", range(5))
def test_the_search_climbs_out_of_local_optima(seed):
    x, options = np.random.default_rng(seed).normal(size=(14, 4)), all_allocations(14)
    least = loss_from_targets(x, options[options.sum(axis=1) == 7], [0.5, 0.5]).min()
    _, after, loss = searched(x, (7, 7), 2000)
    assert (loss, loss_from_targets(x, after, [0.5, 0.5])) == pytest.approx((least, least))


def test_the_annealer_of_several_arms_accepts_a_rise_at_the_metropolis_rate():
    """For two patients, the best state of eight proposals has a distribution we can compute."""
    x, shares, temperature = np.array([[0.0], [1], [3], [7]]), np.array([0.5, 0.3, 0.2]), 3.0
    states = list(itertools.product(range(3), repeat=2))
    loss = {state: loss_from_targets(x, [0, 1, *state], shares) for state in states}

    def steps(state):
        for other in states:
            if sum(a != b for a, b in zip(state, other, strict=True)) == 1:
                accepted = min(1, np.exp((loss[state] - loss[other]) / temperature))
                yield other, accepted / 4
                yield state, (1 - accepted) / 4

    chances = {(start, start): shares[[*start]].prod() for start in states}  # (current, best)
    for _ in range(8):
        following = Counter()
        for (current, best), p in chances.items():
            for state, q in steps(current):
                following[state, min(best, state, key=loss.get)] += p * q
        chances = following
    expected = [sum(p for (_, best), p in chances.items() if best == state) for state in states]

    schedule = (np.float32([temperature]), np.array([1]), 8)
    case = (plain_basis(x), np.tile(shares, (4, 1)), np.int8([0, 1]), schedule, False)
    seeds = np.random.default_rng(0).integers(2**64, size=20_000, dtype=np.uint64)
    found = np.bincount([anneal_arms(*case, seed) @ [3, 1] for seed in seeds], minlength=9)
    expected = np.array(expected) * len(seeds)
    assert (np.abs(found - expected) <= 4 * np.sqrt(expected)).all()


def test_without_the_compiler_the_reference_works_and_a_command_says_why_it_cannot(
    python, tmp_path
):
    (tmp_path / "roster.csv").write_text("id,age\n1,50\n2,61\n3,47\n4,70\n")
    code = """
import sys
import numpy as np
from sade import reference
from sade.cli import main
sys.stderr = sys.stdout
print("loss", reference.loss(np.arange(4.0)[:, None], np.array([0, 0, 1, 1])).round(6))
print("status", main(["allocate", "roster.csv", "--covariates", "age"]))
main(["--version"])
"""
    said = python(code, cwd=tmp_path, NUMBA_DISABLE_JIT="1")
    assert "loss 3.2\n" in said
    assert "sade: error: NUMBA_DISABLE_JIT is set" in said
    assert "status 2\nsade " in said
    assert not (tmp_path / "roster.csv.audit.json").exists()


@pytest.fixture
def add_one(tmp_path, monkeypatch):
    """A function whose machine code is kept in the test's own folder."""
    monkeypatch.setattr(kernels, "_FOLDER", str(tmp_path))
    kernels.say_once.cache_clear()

    def add_one(x):
        return x + 1

    return add_one


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("share_left", [0, 0.5])
def test_damaged_machine_code_is_compiled_again(add_one, tmp_path, suffix, share_left):
    kernels.compiled(add_one)(1)
    (saved,) = tmp_path.rglob(f"*.{suffix}")
    saved.write_bytes(saved.read_bytes()[: int(share_left * saved.stat().st_size)])
    assert kernels.compiled(add_one)(1) == 2
    loaded = kernels.compiled(add_one)
    loaded(1)
    assert loaded.stats.cache_hits


def test_we_say_that_we_compile_but_not_that_we_load(add_one, capsys):
    kernels.compiled(add_one)(1)
    assert "compiling" in capsys.readouterr().err
    kernels.say_once.cache_clear()
    kernels.compiled(add_one)(1)
    assert not capsys.readouterr().err


def test_a_long_wait_for_another_compiler_is_reported(add_one, tmp_path, monkeypatch):
    monkeypatch.setattr(kernels, "_LONG_WAIT", 0)
    kernels.compiled(add_one)(1)
    rival, said = filelock.FileLock(tmp_path / f"{__name__}.add_one.lock"), []
    rival.acquire()

    def release_once_told(text):
        said.append(text)
        rival.release()

    monkeypatch.setattr(sys, "stderr", SimpleNamespace(write=release_once_told))
    assert kernels.compiled(add_one)(1) == 2
    assert "waiting" in said[0]


def test_a_kernel_works_without_numbas_private_lock(add_one, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("numba.core.compiler_lock.global_compiler_lock")
        kernel = kernels.compiled(add_one)
    assert kernel(1) == 2


def test_a_kernel_is_compiled_while_its_lock_is_held(add_one, tmp_path):
    attempts = []

    class Rival(event.Listener):
        def on_start(self, _):
            (lock,) = tmp_path.glob("*.lock")
            with pytest.raises(filelock.Timeout):
                filelock.FileLock(lock).acquire(timeout=0)
            attempts.append(lock)

        def on_end(self, _):
            pass

    with event.install_listener("numba:compile", Rival()):
        assert kernels.compiled(add_one)(1) == 2
    with filelock.FileLock(attempts[0], timeout=0) as lock:
        assert lock.is_locked
