"""Who may read a file that sade writes: never more people than may read its source.

Access control lists (ACLs) are handled on Linux. Elsewhere a new file inherits its folder's.
"""

import os
import stat
import struct
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

_ACL = "system.posix_acl_access"
_ACL_HEADER, _ACL_ENTRY = struct.pack("<I", 2), struct.Struct("<HHI")  # kind, rights, who
_OWNER, _NAMED_USER, _GROUP, _NAMED_GROUP, _OTHERS = 1, 2, 4, 8, 32
_UNNAMED = 2**32 - 1


@dataclass(frozen=True)
class Access:
    mode: int
    owner: int
    group: int
    acl: bytes | None

    @property
    def is_public(self) -> bool:
        return bool(self.mode & stat.S_IROTH)


def access_of(path: Path) -> Access:
    status, acl = path.stat(), None
    if sys.platform == "linux":
        with suppress(OSError):  # most files have none
            acl = os.getxattr(path, _ACL)
    return Access(stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid, acl)


def for_roster(roster: Path, source: Path) -> Access | None:
    """The access for a roster that is made from `source`. None stands for that of any new file."""
    limit = access_of(source)
    if not roster.exists():
        return None if limit.is_public else _within_umask(limit)
    own = access_of(roster)
    access = _narrowed(own, limit)
    has_other_readers = (access.group, access.acl) != (limit.group, limit.acl)
    if has_other_readers and not limit.is_public:
        access = replace(access, mode=access.mode & stat.S_IRWXU)
    if own.mode & ~access.mode & (stat.S_IRGRP | stat.S_IROTH):
        warnings.warn(
            f"fewer people can now read {roster}, since not all of them may read {source}",
            stacklevel=2,
        )
    return access


def for_record(record: Path, roster: Access | None) -> Access | None:
    """A new record is as private as its roster. One that was made more private stays so."""
    if not record.exists():
        return roster
    return _narrowed(access_of(record), roster) if roster else access_of(record)


def _narrowed(own: Access, limit: Access) -> Access:
    if limit.is_public:
        return own
    if own.is_public:
        return replace(limit, mode=limit.mode | (own.mode & stat.S_IWUSR))
    return replace(own, mode=own.mode & (limit.mode | stat.S_IRWXU))


def _within_umask(source: Access) -> Access:
    """A copy that its owner can edit, and that the group can read only if the umask agrees."""
    umask = os.umask(0o077)  # it can be read only by setting it
    os.umask(umask)
    for_group = 0 if umask & stat.S_IRGRP else source.mode & 0o060
    return replace(source, mode=0o600 | for_group)


def grant(access: Access, file: Path, name: Path) -> None:
    """Give this access to a new file of ours, or less with a warning that calls it `name`."""
    mode = access.mode
    if sys.platform != "win32":
        with suppress(OSError):  # a member of the group may
            os.chown(file, -1, access.group)
        with suppress(OSError):  # only the administrator may
            os.chown(file, access.owner, -1)
    lost = None
    if not _set_acl(file, access):
        lost = "access control list"
    elif access.acl is None and file.stat().st_gid != access.group:
        lost = "group"
    if lost:  # the group's rights would now go to other people, so they get those of anyone
        mode = (mode & ~stat.S_IRWXG) | (mode & stat.S_IRWXO) << 3
    if lost and (mode != access.mode or access.acl):
        warnings.warn(
            f"the system did not let {name} keep its {lost}, so colleagues may be unable to use "
            "it. Set its permissions again",
            stacklevel=2,
        )
    try:
        file.chmod(mode)
    except OSError as error:
        warnings.warn(
            f"cannot set the permissions of {name} ({error.strerror}): check who can read it",
            stacklevel=2,
        )


def _set_acl(file: Path, access: Access) -> bool:
    """Whether the file now has the ACL of `access`, in place of any that its folder gave it."""
    if sys.platform == "linux":
        with suppress(OSError):
            os.removexattr(file, _ACL)
        if access.acl is not None:
            try:
                os.setxattr(file, _ACL, _acl_for(file, access.acl, access))
            except OSError:
                return False
    return True


def _acl_for(file: Path, acl: bytes, former: Access) -> bytes:
    """The ACL, with the former owner and group named in it if the file is no longer theirs."""
    entries = _ACL_ENTRY.iter_unpack(acl[len(_ACL_HEADER) :])
    rights = {(kind, who): allowed for kind, allowed, who in entries}
    status = file.stat()
    if status.st_uid != former.owner:
        rights[_NAMED_USER, former.owner] = rights[_OWNER, _UNNAMED]
    if status.st_gid != former.group:
        rights.setdefault((_NAMED_GROUP, former.group), rights[_GROUP, _UNNAMED])
        rights[_GROUP, _UNNAMED] = rights[_OTHERS, _UNNAMED]
    packed = (_ACL_ENTRY.pack(kind, rights[kind, who], who) for kind, who in sorted(rights))
    return _ACL_HEADER + b"".join(packed)
