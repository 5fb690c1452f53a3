"""Reads a JSON array of inputs on each line, and answers with work/primes.py's results from two processes."""
import json
import multiprocessing
import os
import sys

sys.path.insert(0, os.path.join(os.path.dirname(__file__), "../work"))
from primes import task

if __name__ == "__main__":
    with multiprocessing.Pool(2) as pool:
        for line in sys.stdin:
            print(json.dumps(pool.map(task, json.loads(line))), flush=True)
