"""Complex arithmetic for the compiled loops."""

from dataclasses import dataclass
from typing import Any

from .compiler import Code


@dataclass(frozen=True)
class Complex:
    """Vectors of complex numbers in the code that is being written."""

    code: Code
    re: Any
    im: Any

    def plus(self, a: "Complex", b: "Complex") -> "Complex":
        """Add the product of two."""
        fma = self.code.fma
        re = fma(self.code.fneg(a.im), b.im, fma(a.re, b.re, self.re))
        return Complex(self.code, re, fma(a.im, b.re, fma(a.re, b.im, self.im)))

    def minus(self, a: "Complex", b: "Complex") -> "Complex":
        """Subtract the product of two."""
        return self.plus(Complex(a.code, a.code.fneg(a.re), a.code.fneg(a.im)), b)

    def conj(self) -> "Complex":
        return Complex(self.code, self.re, self.code.fneg(self.im))

    def times(self, real: Any) -> "Complex":
        return Complex(
            self.code, *(self.code.fmul(x, real) for x in (self.re, self.im))
        )
