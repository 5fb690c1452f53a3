def task(limit):
    """Counts primes by trial division: about 10 ms in Pyodide."""
    return sum(all(n % d for d in range(2, int(n**0.5) + 1)) for n in range(2, limit))
