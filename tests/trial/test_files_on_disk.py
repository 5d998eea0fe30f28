"""Permissions, locks, links and syncs. Root acts as ordinary users, as nothing is denied to it."""

import errno
import json
import os
import shutil
import stat
import struct
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

from sade.trial import files

if sys.platform != "linux":
    pytest.skip("needs Linux's users and ACLs", allow_module_level=True)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*was moved")
IS_ROOT = os.geteuid() == 0
needs_root = pytest.mark.skipif(not IS_ROOT, reason="only root can act as two users")
FIRST, SECOND, TEAM = 61001, 61002, 61000
SOURCE, TRIAL, RECORD = Path("in.csv"), Path("trial.csv"), Path("trial.csv.audit.json")
LOCK, LINK = Path(".trial.csv.lock"), Path("desk/link.csv")
BESIDE_LINK = Path("desk/link.csv.audit.json")
ROSTERS = Path(__file__).parents[1] / "rosters"
ACL = "system.posix_acl_access"


@pytest.fixture(autouse=True)
def folder(monkeypatch):
    """Unlike pytest's own, a folder that other users can enter."""
    umask = os.umask(0o022)
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o777)
        monkeypatch.chdir(name)
        yield Path(name).resolve()
    os.umask(umask)


@contextmanager
def user(number, groups=(TEAM,)):
    """Act as this user if we are root. Anyone else is an ordinary user already."""
    if not IS_ROOT:
        yield
        return
    former = os.getgroups(), os.getresgid()
    os.setgroups(groups)
    os.setresgid(number, number, 0)
    os.setresuid(number, number, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)
        os.setresgid(*former[1])
        os.setgroups(former[0])


@pytest.fixture
def team():
    """A group that we may give to a file, and that a new file does not get."""
    groups = [TEAM] if IS_ROOT else sorted(set(os.getgroups()) - {os.getegid()})
    return groups[0] if groups else pytest.skip("needs a second group")


def make(path, mode, group=-1, content=b"old"):
    path.write_bytes(content)
    os.chown(path, -1, group)
    path.chmod(mode)


def write(roster=TRIAL, source=None):
    with files.locked(roster):
        files.write_trial(roster, b"arms", b"seeds", source=source)


def modes():
    return tuple(stat.S_IMODE(path.stat().st_mode) for path in (TRIAL, RECORD))


def share(path, reader, name=ACL):
    """As `setfacl -m u:READER:rw` does to a file of mode 600."""
    entries = [(1, 6, -1), (2, 6, reader), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(path, name, acl)
    except OSError:
        pytest.skip("this disk has no ACLs")
    return acl


def denied(code):
    def call(path, *_):
        raise OSError(code, os.strerror(code), str(path))

    return call


@pytest.mark.parametrize(
    ("source", "umask", "expected"),
    [
        (0o600, 0o022, 0o600),
        (0o400, 0o022, 0o600),
        (0o640, 0o022, 0o640),
        (0o770, 0o022, 0o660),
        (0o660, 0o077, 0o600),
        (0o444, 0o022, 0o644),
        (0o644, 0o077, 0o600),
    ],
)
def test_new_files_are_no_more_readable_than_the_source_or_the_umask(source, umask, expected):
    make(SOURCE, source)
    os.umask(umask)
    write(source=SOURCE)
    assert modes() == (expected, expected)
    assert os.umask(umask) == umask


def test_the_command_keeps_a_private_roster_private(sade_command):
    make(SOURCE, 0o600, content=(ROSTERS / "wave1.csv").read_bytes())
    sade_command("allocate", SOURCE, "--covariates", "age,sex", "--design", "CR", "--out", TRIAL)
    assert modes() == (0o600, 0o600)


def test_a_file_is_private_from_its_first_moment(monkeypatch):
    make(SOURCE, 0o640)
    monkeypatch.setattr(Path, "chmod", denied(errno.EPERM))
    with pytest.warns(UserWarning, match="cannot set the permissions of trial.csv"):
        write(source=SOURCE)
    assert modes() == (0o600, 0o600)


@pytest.mark.parametrize(
    ("roster", "record", "expected"),
    [(0o600, 0o644, 0o600), (0o600, 0o640, 0o600), (0o660, 0o600, 0o600), (0o644, 0o640, 0o640)],
)
def test_a_record_is_as_private_as_its_roster_or_more(roster, record, expected):
    make(TRIAL, roster)
    make(RECORD, record)
    write()
    assert modes() == (roster, expected)


@pytest.mark.parametrize("mode", [0o644, 0o640])
def test_a_replaced_output_becomes_as_private_as_the_source(mode):
    make(SOURCE, 0o600)
    make(TRIAL, mode)
    make(RECORD, mode)
    with pytest.warns(UserWarning, match="fewer people can now read trial.csv"):
        write(source=SOURCE)
    assert modes() == (0o600, 0o600)


def test_a_replaced_output_does_not_show_the_source_to_another_group(team):
    make(SOURCE, 0o640)
    make(TRIAL, 0o640, team)
    with pytest.warns(UserWarning, match="fewer people"):
        write(source=SOURCE)
    assert modes() == (0o600, 0o600)


def test_a_public_source_leaves_the_outputs_group_alone(team):
    make(SOURCE, 0o644)
    make(TRIAL, 0o660, team)
    write(source=SOURCE)
    assert modes() == (0o660, 0o660)
    assert TRIAL.stat().st_gid == team
    assert RECORD.stat().st_gid == team


def test_a_group_that_cannot_be_kept_gives_its_rights_to_no_other(team, monkeypatch):
    make(TRIAL, 0o664, team)
    monkeypatch.setattr(os, "chown", denied(errno.EPERM))
    with pytest.warns(UserWarning, match="keep its group"):
        write()
    assert modes() == (0o644, 0o644)


def test_an_acl_is_kept_and_the_folders_is_not_added(folder):
    make(SOURCE, 0o640)
    make(TRIAL, 0o600)
    acl = share(TRIAL, FIRST)
    share(folder, SECOND, "system.posix_acl_default")
    write()
    assert os.getxattr(TRIAL, ACL) == os.getxattr(RECORD, ACL) == acl
    write(Path("out.csv"), SOURCE)
    assert ACL not in os.listxattr("out.csv") + os.listxattr("out.csv.audit.json")


def test_an_acl_that_cannot_be_kept_gives_the_group_nothing(monkeypatch):
    make(TRIAL, 0o600)
    share(TRIAL, FIRST)
    monkeypatch.setattr(os, "setxattr", denied(errno.ENOTSUP))
    with pytest.warns(UserWarning, match="keep its access control list"):
        write()
    assert modes() == (0o600, 0o600)


@needs_root
@pytest.mark.parametrize("shared_by", ["group", "acl"])
def test_two_colleagues_take_turns_and_nobody_else_can_read(shared_by):
    groups = [TEAM] if shared_by == "group" else []
    with user(FIRST, groups):
        make(TRIAL, 0o660, *groups)
        if shared_by == "acl":
            share(TRIAL, SECOND)
    for number in (FIRST, SECOND, FIRST, SECOND):
        with user(number, groups):
            assert os.access(TRIAL, os.R_OK | os.W_OK)
            write()
        with user(61003, [FIRST, SECOND]):
            assert not os.access(TRIAL, os.R_OK)
            assert not os.access(RECORD, os.R_OK)
    with user(FIRST, groups):
        assert RECORD.read_bytes() == b"seeds"


@needs_root
def test_root_leaves_a_private_roster_with_its_owner():
    with user(FIRST):
        make(TRIAL, 0o600)
    write()
    assert TRIAL.stat().st_uid == RECORD.stat().st_uid == FIRST


def test_a_colleague_goes_on_after_a_crash():
    os.umask(0o077)
    with user(FIRST):
        with files.locked(TRIAL):
            os.link(LOCK, "left")
        os.rename("left", LOCK)
        make(Path(".trial.csv.pending"), 0o600)
    assert stat.S_IMODE(LOCK.stat().st_mode) == 0o666
    with user(SECOND):
        write()
    assert sorted(Path().iterdir()) == [TRIAL, RECORD]


@pytest.mark.parametrize("mode", [0, 0o444])
def test_a_lock_that_we_cannot_use_is_named(mode):
    make(LOCK, mode)
    with user(SECOND), pytest.raises(ValueError, match=r"csv\.lock .* delete that file"):
        write()


@pytest.mark.parametrize("protected", [TRIAL, RECORD])
def test_a_read_only_file_is_refused_and_nothing_is_left(protected):
    with user(FIRST):
        make(TRIAL, 0o644)
        make(RECORD, 0o644)
        protected.chmod(0o444)
        with pytest.raises(ValueError, match=f"{protected} is read-only"):
            write()
    assert {path: path.read_bytes() for path in Path().iterdir()} == {TRIAL: b"old", RECORD: b"old"}


def test_a_read_only_source_leaves_a_replaced_output_writable():
    make(SOURCE, 0o400)
    make(TRIAL, 0o644)
    with pytest.warns(UserWarning, match="fewer people"):
        write(source=SOURCE)
    assert modes() == (0o600, 0o600)


def test_a_link_shares_the_rosters_lock(monkeypatch, link):
    monkeypatch.setattr(files, "_PATIENCE", 0.01)
    with files.locked(TRIAL), pytest.raises(ValueError, match="still using"):
        write(LINK)


def test_a_folder_that_cannot_be_written_is_named(folder):
    make(TRIAL, 0o666)
    folder.chmod(0o555)
    with user(FIRST), pytest.raises(ValueError, match=f"create files in the folder {folder}. No"):
        write()
    assert TRIAL.read_bytes() == b"old"


@pytest.mark.parametrize(
    ("mode", "code", "said"),
    [
        (0o777, errno.EACCES, r"Is it open"),
        (0o777, errno.EPERM, "Is it open"),
        (0o1777, errno.EPERM, "only a file's owner"),
        (0o777, errno.ENOSPC, r"No space .*\)\. Nothing"),
    ],
)
def test_a_failed_write_gives_its_cause_and_leaves_nothing(folder, monkeypatch, mode, code, said):
    folder.chmod(mode)
    monkeypatch.setattr(os, "replace", denied(code))
    with pytest.raises(ValueError, match=said):
        write()
    assert not list(folder.iterdir())


def test_a_record_that_cannot_be_replaced_is_completed_by_the_next_run(monkeypatch):
    real, refuse = os.replace, denied(errno.EACCES)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="has its new arms"):
        patch.setattr(os, "replace", lambda a, b: (refuse if "json" in str(b) else real)(a, b))
        write()
    assert files.true_record(TRIAL).read_bytes() == b"seeds"
    files.settle(TRIAL)
    assert sorted(Path().iterdir()) == [TRIAL, RECORD]
    assert RECORD.read_bytes() == b"seeds"


def test_each_step_is_on_the_disk_before_the_next(monkeypatch):
    steps, real = [], os.replace
    monkeypatch.setattr(
        os, "fsync", lambda d: steps.append("folder" if os.path.isdir(d) else "file")
    )
    monkeypatch.setattr(os, "replace", lambda a, b: (real(a, b), steps.append(Path(b).name)))
    write()
    assert steps == [*["file", "folder"] * 2, TRIAL.name, "folder", RECORD.name, "folder"]


@pytest.mark.parametrize(
    ("path", "overwrite", "said"),
    [(".", True, "is a folder"), ("no/out.csv", True, "not exist"), (TRIAL, False, "--force")],
)
def test_a_name_that_is_not_free_is_refused(path, overwrite, said):
    TRIAL.touch()
    files.require_free(TRIAL, True)
    with pytest.raises(ValueError, match=said):
        files.require_free(Path(path), overwrite)


@pytest.fixture
def link():
    shutil.copyfile(ROSTERS / "wave1.csv", TRIAL)
    LINK.parent.mkdir()
    LINK.symlink_to("../trial.csv")


def test_a_link_has_no_record_of_its_own(link):
    write(LINK)
    assert TRIAL.read_bytes() == b"arms"
    assert RECORD.read_bytes() == b"seeds"
    assert LINK.is_symlink()
    assert list(LINK.parent.iterdir()) == [LINK]


def test_a_trial_with_its_record_beside_a_link_goes_on(link, sade_command, folder):
    os.chdir(folder)  # back from the folder of sade_command
    assert sade_command("allocate", LINK, "--covariates", "age,sex", "--design", "CR")[0] == 0
    RECORD.rename(BESIDE_LINK)
    seed = json.loads(BESIDE_LINK.read_text())["seed"]
    assert sade_command("audit", LINK)[0] == 0
    assert not RECORD.exists()
    with TRIAL.open("a") as file:
        file.write("P99,50,f,\n")
    assert "was moved to" in sade_command("allocate", LINK)[1]
    assert [run["seed"] for run in json.loads(RECORD.read_text())["earlier"]] == [seed]
    assert sade_command("audit", TRIAL)[0] == 0
    assert not BESIDE_LINK.exists()


def test_the_record_of_a_link_in_the_same_folder_is_found_from_the_real_name():
    make(TRIAL, 0o600)
    for name, target in (("current.csv", TRIAL), ("another.csv", SOURCE)):
        Path(name).symlink_to(target)
        make(Path(f"{name}.audit.json"), 0o644, content=name.encode())
    with pytest.warns(UserWarning, match="current.csv.audit.json was moved"):
        files.settle(TRIAL)
    assert RECORD.read_text() == "current.csv"
    assert modes() == (0o600, 0o600)
    assert Path("another.csv.audit.json").exists()


@pytest.mark.parametrize(("later", "older"), [(RECORD, BESIDE_LINK), (BESIDE_LINK, RECORD)])
def test_of_two_records_the_later_goes_on_and_the_other_is_kept(link, later, older):
    later.write_text('{"time": "2026-02"}')
    older.write_text('{"time": "2026-01"}')
    taken, aside = (Path(str(older).replace(".audit", f".older-{k}.audit")) for k in (1, 2))
    taken.write_text("taken")
    assert files.true_record(LINK).samefile(later)
    with pytest.warns(UserWarning) as said:
        files.settle(LINK)
    assert aside.name in str(said[0].message)
    assert "2026-02" in RECORD.read_text()
    assert "2026-01" in aside.read_text()
    assert taken.read_text() == "taken"
    assert not BESIDE_LINK.exists()


def test_of_two_records_a_damaged_one_is_not_passed_over(link):
    RECORD.write_text('{"time": "2026-02"}')
    BESIDE_LINK.write_text("{")
    with pytest.raises(ValueError, match=r"link\.csv\.audit\.json is not a readable"):
        files.true_record(LINK)


def test_a_write_that_crashed_beside_a_link_is_completed(link):
    BESIDE_LINK.write_text("first wave")
    Path("desk/.link.csv.audit.json.pending").write_text("second wave")
    assert files.true_record(LINK).read_text() == "second wave"
    with pytest.warns(UserWarning, match="was moved"):
        files.settle(LINK)
    assert RECORD.read_text() == "second wave"
    assert list(LINK.parent.iterdir()) == [LINK]


@pytest.mark.parametrize("kept_at", [RECORD, Path("vault.json")])
def test_a_record_that_is_itself_a_link_stays_where_it_is_kept(link, kept_at):
    kept_at.write_text("old")
    BESIDE_LINK.symlink_to(f"../{kept_at}")
    write(LINK)
    assert kept_at.read_text() == RECORD.read_text() == "seeds"


def test_a_record_that_cannot_be_moved_is_not_lost(link, folder):
    BESIDE_LINK.write_text("old")
    folder.chmod(0o555)
    with user(FIRST), pytest.raises(ValueError, match=r"Move desk/link\.csv\.audit\.json there"):
        files.settle(LINK)
    assert BESIDE_LINK.read_text() == "old"
