"""With this folder on the path, `import cupy` gives the stand-in: for a rehearsal of `make gpu`."""

import sys

from emulation.faults import STAND_IN

sys.modules[__name__] = STAND_IN
