def task(x):
    return x * x
