"""The earlier path of `sade.earlier_releases.record_format_1`."""

from sade.earlier_releases.record_format_1 import UNKNOWN_ARM, Format1  # noqa: F401
