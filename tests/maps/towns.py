"""Small radio maps whose gains and streets can be worked out by hand."""

import numpy as np

import cfenv

APS = np.array([[5.0, 5.0], [55.0, 35.0], [25.0, 15.0]])
QUICK = {"ues": 3, "realisations": 20, "slots": 4}


def gains(rows=4, columns=6):
    """A gain that names its AP, row and column: -(70 + 10 l + row + column / 10)."""
    ap, row, column = np.indices((len(APS), rows, columns))
    return -(70 + 10 * ap + row + column / 10)


def town(**changes):
    return cfenv.RadioMap(**{"path_gain_db": gains(), "ap_position_m": APS, "cell_m": 10} | changes)


def drawn(picture, cell_m=10, **changes):
    """A map with a wall at each "#" of a picture whose first line is row 0."""
    walkable = np.array([[mark != "#" for mark in line] for line in picture.split()])
    return town(path_gain_db=gains(*walkable.shape), walkable=walkable, cell_m=cell_m, **changes)
