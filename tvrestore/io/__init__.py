"""Files, to and from arrays with their axes and metadata.

>>> import numpy as np, tempfile, pathlib
>>> with tempfile.TemporaryDirectory() as folder:
...     path = pathlib.Path(folder, "stack.tif")
...     write(path, Image(np.ones((5, 6, 7), "uint16"), "ZYX", voxel_size={"Z": 2, "Y": 1, "X": 1}))
...     image = read(path)
>>> image.axes, image.voxel_size["Z"]
('ZYX', 2.0)
"""

from tvrestore.io.files import read, write
from tvrestore.io.image import Image
from tvrestore.support.atomic import FileError

__all__ = ["FileError", "Image", "read", "write"]
