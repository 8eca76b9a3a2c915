"""A stand-in for your solver. It reads its factors from inputs.json, and prints its result."""

import json
import math
import time
from pathlib import Path

x1, x2, x3 = json.loads(Path("inputs.json").read_text()).values()
time.sleep(2)
print(json.dumps({"drag": math.sin(3 * x1) + x2 * x3}))
