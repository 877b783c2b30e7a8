"""The numbers that devices and loggers send in place of a value."""

from __future__ import annotations

import numpy as np

from ...graphs.arrays import Floats, Mask, any_in_row

ERROR_CODES = np.array(
    [
        *(-127, 85, 850),  # 1-Wire thermometers, and the end of a Pt100's range
        *(sign * nines for sign in (1, -1) for nines in (999, 999.9, 9999, 9999.9, 99999, 999999)),
        *(ends / scale for ends in (-32768, 32767, 65535) for scale in (1, 10, 100)),
        *(-273.15, -(2**31), 2**31 - 1, 2**32 - 1),
    ]
)
_PLAIN = 900.0  # a smaller code, such as 85, may well be an input's true value


def is_error_code(values: Floats) -> Mask:
    return any_in_row(np.abs(values[..., None] - ERROR_CODES) <= 1e-6 * np.abs(ERROR_CODES))


def is_input_code(values: Floats) -> Mask:
    return is_error_code(values) & ((values < 0) | (values > _PLAIN))
