import importlib
import os
import pkgutil
import subprocess
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import benchmarks


def run(name: str) -> None:
    module = importlib.import_module(f"benchmarks.{name}")
    started = time.monotonic()
    print(f"\n## {name}\n\n{module.__doc__}\n", flush=True)
    module.main()
    print(f"({time.monotonic() - started:.0f} s)", flush=True)


if __name__ == "__main__":
    names = [
        module.name
        for module in pkgutil.iter_modules(benchmarks.__path__)
        if module.name not in ("__main__", "common", "network", "release")
    ]
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"no benchmark {min(unknown)}; choose from {', '.join(names)}")
    if len(sys.argv) == 2:
        run(sys.argv[1])
    else:
        # A process each: memory that one benchmark has freed would hide the growth that the next looks for.
        for name in sys.argv[1:] or names:
            if status := subprocess.run([sys.executable, "-m", "benchmarks", name], check=False).returncode:
                sys.exit(f"the benchmark {name} ended with status {status}")
