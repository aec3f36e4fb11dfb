# The columns of a row of sums; statistics.py names the same ones for Python.

cdef enum:
    COUNT = 0      # voxels of a region, faces of a boundary
    POSITION = 1   # sums of z, y, x
    MOMENT = 4     # sums of zz, yy, xx, zy, zx, yx
    FACES = 10     # by axis: a boundary's faces, or a region's faces towards background
    CHANNEL = 13   # for each channel, the sum of its values and of their squares
