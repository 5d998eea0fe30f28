"""Programs may still import `reproduce` from here. It lives in `sade.runner`."""

from sade.runner.running import Reproduction as Reproduction
from sade.runner.running import reproduce as reproduce
