"""Write the test vectors that are missing: `python -m tests.vectors.make`.

Their keys protect nothing. Stored vectors pin their protocol version, and are never made again.
"""

import json
from pathlib import Path

from tests.protocol.invalid import invalid_cases
from tests.protocol.transcripts import record

ROUNDS = {
    "v2-zms-x25519": {"scheme": "zms"},
    "v2-zms-mlkem768-x25519": {"scheme": "zms", "cipher": "mlkem768-x25519"},
    "v2-zms-rsa-oaep": {"scheme": "zms", "cipher": "rsa-oaep"},
    "v2-secagg-x25519": {"scheme": "secagg"},
    "v2-zms-statistic": {"scheme": "zms", "reveal": "statistic", "low": None, "high": None},
    "v2-zms-statistic-wide": {"scheme": "zms", "reveal": "statistic", "bits": 40, "channels": 2},
    "v2-zms-calibration": {"scheme": "zms", "calibration_windows": 200, "calibration": 3},
}
WITH_INVALID = ("v2-zms-x25519", "v2-secagg-x25519", "v2-zms-statistic")

if __name__ == "__main__":
    for name, terms in ROUNDS.items():
        path = Path(__file__).with_name(f"{name}.json")
        if not path.exists():
            recording = record(protocol=2, **terms)
            recording["invalid"] = invalid_cases(recording) if name in WITH_INVALID else []
            path.write_text(json.dumps(recording, indent=1) + "\n")
