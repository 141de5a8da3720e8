"""Write fresh test vectors: `python -m tests.vectors.make`. Their keys protect nothing.

The stored vectors pin protocol version 1. Make new ones only beside them, for a new version.
"""

import json
from pathlib import Path

from tests.protocol.invalid import invalid_cases
from tests.protocol.transcripts import record

if __name__ == "__main__":
    for scheme, cipher in [
        ("zms", "x25519"),
        ("zms", "mlkem768-x25519"),
        ("zms", "rsa-oaep"),
        ("secagg", "x25519"),
    ]:
        recording = record(scheme, cipher)
        recording["invalid"] = invalid_cases(recording) if cipher == "x25519" else []
        path = Path(__file__).with_name(f"v1-{scheme}-{cipher}.json")
        with path.open("x") as file:
            print(json.dumps(recording, indent=1), file=file)
