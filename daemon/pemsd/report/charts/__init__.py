"""The report's charts, as inline SVG. No text from a user or a device is ever drawn in one."""

import logging

# Without a writable home, matplotlib warns on import and takes a temporary cache, which serves as well.
logging.getLogger("matplotlib").setLevel(logging.ERROR)
