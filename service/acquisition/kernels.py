"""Getting the numerical kernels ready. Run as a program, it fills numba's cache."""

from dsp.detection import warm_up
from dsp.jit import newly_cached
from hal.linux.memory import release_library


def load_kernels() -> None:
    """Load or compile every kernel, then give back the compiler's pages."""
    warm_up()
    release_library("libllvmlite")


if __name__ == "__main__":
    warm_up()
    print(newly_cached())
