"""An import path of earlier releases. Today's claims are in `claims/`."""

from sade.earlier_releases.notebook_calls import Causes as Causes
from sade.earlier_releases.notebook_calls import Claims as Claims
