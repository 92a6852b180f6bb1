"""Small files of the formats that we only read, made by their own libraries where those can."""

import struct

import numpy as np
import pillow_heif
import pydicom
import tifffile
from pydicom import examples
from pylibCZIrw import czi as zeiss


def pixels(*shape, dtype="u2", top=250):
    return np.random.default_rng(0).integers(20, top, shape).astype(dtype)


def dicom(path, values, look="MONOCHROME2", **tags):
    file = pydicom.dcmread(examples.get_path("ct"))
    file.set_pixel_data(values, look, 12)
    del file.RescaleSlope, file.RescaleIntercept, file.PixelPaddingValue
    for key, value in tags.items():
        setattr(file, key, value)
    file.save_as(path)


def sequence(**tags):
    item = pydicom.Dataset()
    item.update(tags)
    return [item]


def czi(path, planes, **options):
    """`planes` are pairs of values and of the keywords that place them."""
    with zeiss.create_czi(str(path), **options) as file:
        for plane, where in planes:
            file.write(np.atleast_3d(plane), **where)
        file.write_metadata(scale_x=1e-7, scale_y=1e-7, scale_z=3e-7)


def dng(path, light, full=16383):
    """A grey scene of 64 x 64, from a sensor of 14 bits whose red and blue are less sensitive."""
    mosaic = (light * np.tile([[1 / 2, 1], [1, 2 / 3]], (32, 32))).clip(max=full).astype("u2")
    camera = [
        (50706, "B", 4, (1, 4, 0, 0)),
        (50708, "s", 0, "A"),
        (50728, "2I", 3, (1, 2, 1, 1, 2, 3)),
    ]
    pattern = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50717, "I", 1, 16383)]
    tifffile.imwrite(path, mosaic, photometric="cfa", extratags=camera + pattern, metadata=None)


def heic(path, values, **options):
    mode = "RGB;16" if values.dtype == "u2" else "RGB"
    pillow_heif.from_bytes(mode, values.shape[1::-1], values.tobytes()).save(path, **options)


def _entry(name, value):
    label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(_entry(*item) for item in value.items())
        counts = struct.pack("<IQ", len(value), 13 + len(label) + len(body))
        return b"\x0b" + label + counts + body + bytes(8 * len(value))
    kind, layout = (b"\6", "<d") if isinstance(value, float) else (b"\3", "<I")
    return kind + label + struct.pack(layout, value)


def nd2(path, stored):
    """One frame of 8 bits, with its samples in the order in which they lie in the file."""
    content, index = bytearray(), bytearray()

    def append(name, body, room=4072):
        index.extend(name + struct.pack("<QQ", len(content), len(body)))
        content.extend(
            struct.pack("<IIQ", 0x0ABECEDA, room, len(body)) + name.ljust(room, b"\0") + body
        )

    append(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)
    index.clear()
    keys = [
        "Height",
        "Width",
        "Comp",
        "WidthBytes",
        "BpcInMemory",
        "BpcSignificant",
        "SequenceCount",
    ]
    sizes = {
        f"ui{k}": n for k, n in zip(keys, (*stored.shape, stored[0].size, 8, 8, 1), strict=True)
    }
    plane = {"uiCompCount": stored.shape[2], "pFluorescentProbe": {"uiColor": 0}}
    about = {
        "bCalibrated": 0,
        "dCalibration": 1.0,
        "dTimeAbsolute": 2.46e6,
        "sPicturePlanes": {"uiCount": 1, "sPlaneNew": {"a0": plane}},
    }
    append(b"ImageAttributesLV!", _entry("SLxImageAttributes", sizes))
    append(b"ImageMetadataSeqLV|0!", _entry("SLxPictureMetadata", about))
    append(b"ImageDataSeq|0!", bytes(8) + stored.tobytes())
    end = b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    append(b"ND2 FILEMAP SIGNATURE NAME 0001!", bytes(index) + end, 32)
    with open(path, "wb") as file:
        file.write(content)
