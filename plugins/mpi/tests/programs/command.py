"""Run each of several hybrid commands, given as JSON, and print their exit statuses."""

import json
import sys

from hybrid_cli import main
from hybrid_mpi import Ranks

if __name__ == "__main__":
    statuses = [main(words) for words in json.loads(sys.argv[1])]
    everyone = Ranks().gather([statuses])
    if Ranks().rank == 0:
        print(everyone.astype(int).tolist())
