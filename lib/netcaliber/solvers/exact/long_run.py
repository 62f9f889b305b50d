def long_run(*a): raise NotImplementedError
def long_run_bytes(m): return 0
