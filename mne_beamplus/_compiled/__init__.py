"""Vector loops that llvmlite compiles. All code that emits LLVM is in this folder.

Each loop has a NumPy twin beside its caller, which says what the loop computes and stands in
for it. Their results must agree to 1e-5, or to 1e-4 where a loop rounds to 16 bits.
The modules here need llvmlite, so import them only if `can_compile` is true.
"""

from functools import cache

from .._utils.messages import logger


@cache
def can_compile() -> bool:
    """Tell whether llvmlite is there, works, and may make memory executable."""
    try:
        from .compiler import check_machine

        check_machine()
    except Exception as error:  # a broken installation can raise anything
        logger.info(
            "Using NumPy in place of the compiled loops, which is slower. "
            f"llvmlite cannot be used here: {error!r}"
        )
        return False
    return True
