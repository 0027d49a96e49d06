"""The geometry that the data show: the axis, the direction and range of rotation, and drift."""
