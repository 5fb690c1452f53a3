"""Reads a JSON array of numbers on each line, and answers with their squares from two Dask workers."""
import json
import sys

from distributed import Client


def square(x: int) -> int:
    return x * x


if __name__ == "__main__":
    client = Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    for line in sys.stdin:
        print(json.dumps(client.gather(client.map(square, json.loads(line), pure=False))), flush=True)
