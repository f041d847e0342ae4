"""How closely a stored plan must agree with a fresh certificate, since processors round apart."""

import numpy as np

AGREEMENT = 1e-4  # of a noise bound, whose own slack covers it
POSITION_AGREEMENT = 1e-7  # metres


def encloses(claimed: np.ndarray, proved: np.ndarray, slack: np.ndarray | float) -> bool:
    """Compares two arrays that have the lower and the upper bounds on their second axis."""
    return claimed.shape == proved.shape and bool(
        (claimed[:, 0] <= proved[:, 0] + slack).all()
        and (claimed[:, 1] >= proved[:, 1] - slack).all()
    )
