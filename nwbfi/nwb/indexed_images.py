"""The frames that an IndexSeries shows, from its stored images or from another series."""

import numpy as np

from nwbfi.core.columns import Array
from nwbfi.core.errors import FileError
from nwbfi.core.limits import check_size
from nwbfi.nwb import chunks, references
from nwbfi.nwb.nodes import Node, find

_LINKS = ("indexed_images", "indexed_timeseries")


def is_index(group: Node) -> bool:
    """Tell an IndexSeries."""
    return any(name in group for name in _LINKS)


def _of_images(root: Node, images: Node, path: str) -> list[Node]:
    """Return the images in the order that an index counts them."""
    if images.get("order_of_images") is None:
        raise FileError(
            f"The images of /{path} have no order_of_images, so it is not known which one an "
            "index means. Pass the movie as (frames, times)."
        )
    order = images["order_of_images"]
    if hasattr(order, "file"):  # asking HDF5 for each image's path would search the file each time
        return [order.file[reference] if reference else None for reference in order[()]]
    return [found and found[1] for found in references.targets(order, root)]


def frame_shape(root: Node, path: str) -> tuple[int, ...]:
    """Return the shape of an IndexSeries' first image, without reading it; () if there is none."""
    if (movie := find(root, f"{path}/indexed_timeseries/data")) is not None:
        return tuple(movie.shape[1:])
    images = find(root, f"{path}/indexed_images") or {}
    first = next((images.get(name) for name in images if name != "order_of_images"), None)
    return tuple(getattr(first, "shape", ()))


def frames_of(root: Node, path: str) -> Array:
    """Return the image that each entry of an IndexSeries shows, shape (entries, x, y, ...)."""
    group = find(root, path)
    stored = next(filter(lambda node: node is not None, map(group.get, _LINKS)), None)
    if stored is None:
        raise FileError(f"/{path} links to images that are not there.")
    movie = None if group.get("indexed_images") is not None else stored["data"]
    images = _of_images(root, stored, path) if movie is None else []
    count = len(images) if movie is None else movie.shape[0]
    if not count or "external_file" in stored:
        raise FileError(f"The images of /{path} are in other files. Pass (frames, times).")
    shown, order = np.unique(np.ravel(group["data"][()]), return_inverse=True)
    if not len(shown) or not np.isin(shown, np.arange(count)).all():
        raise FileError(
            f"/{path} must hold indexes from 0 to {count - 1}, for its {count} images, and has "
            f"{shown[:1].tolist()} to {shown[-1:].tolist()}."
        )
    rows = shown.astype(int).tolist()
    if movie is None:
        shapes = {None if images[row] is None else tuple(images[row].shape) for row in rows}
    else:
        shapes = {tuple(movie.shape[1:])}
    shape = next(iter(shapes))
    if len(shapes) > 1 or not shape:
        raise FileError(f"The images of /{path} are not all stored, or not all of one size.")
    check_size(f"Read part of {path!r} with pynwb.", frames=len(order), pixels=np.prod(shape))
    if movie is None:
        return np.stack([images[row][()] for row in rows])[order]
    return np.concatenate(list(chunks.read_spans(movie, [(row, row + 1) for row in rows])))[order]
