"""The small operations that kernels share."""

from hypothesis import example, given
from hypothesis import strategies as st

from floodmorse.runtime.compiled import quotient


@given(st.integers(0, 2**50 - 2), st.integers(1, 2**31))
@example(49, 49)  # in floats, 49 * (1 / 49) is less than 1
def test_a_quotient_is_exact_on_both_sides_of_a_multiple(number, divisor):
    multiple = number - number % divisor
    for one in (number, multiple, multiple + 1, max(multiple - 1, 0)):
        assert quotient(one, divisor) == one // divisor
