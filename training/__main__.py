"""Make all the shipped weights again: `python training`."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    if len(sys.argv) > 1:
        sys.exit("This takes no options. Give them to training/train.py or train_centring.py.")
    for script in ("train.py", "train_centring.py"):
        subprocess.run([sys.executable, Path(__file__).with_name(script)], check=True)
