import sys

from sade.cli import main

sys.exit(main())
