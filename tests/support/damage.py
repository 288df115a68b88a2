"""Ways to damage a file, or to make it look like one of release 1.0.0."""

import netCDF4

BLOCK = 4096


def zero(path, start, length=BLOCK):
    content = bytearray(path.read_bytes())
    content[start : start + length] = bytes(len(content[start : start + length]))
    path.write_bytes(content)


def zero_heap(path):
    """Damage on which HDF5 loops for ever."""
    zero(path, path.read_bytes().index(b"GCOL") + 16, 512)


def zero_values(path, name):
    """Damage that HDF5 does not notice: the first 4 kB of a variable."""
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        values = file[name][...].tobytes()[:BLOCK]
    zero(path, path.read_bytes().index(values), len(values))


def strip_checksums(path, **attributes):
    with netCDF4.Dataset(path, "a") as file:
        file.setncatts(attributes)
