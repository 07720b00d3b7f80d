"""Looks into the container that AVIF and HEIC share, for what their libraries do not show."""

from nlm_gpu._files.boxes import FileBox, body_at, boxes_in

_OF_THE_ENCODING = b"ispe pixi av1C hvcC colr irot imir auxC a1op a1lx lsel".split()
_ITEMS = {b"tmap": "HDR gain map", b"uri ": "the camera's own metadata", b"iovl": "overlay"}
_PROPERTIES = {b"clli": "HDR light levels", b"mdcv": "HDR mastering display", b"clap": "crop"}


def properties_in(data: bytes) -> list[FileBox]:
    return list(boxes_in(body_at(data, b"meta", b"iprp", b"ipco")))


def extras_in(data: bytes) -> dict[bytes, str]:
    """By the letters that the file has for it, the name of all but pictures, EXIF and XMP."""
    others = (
        box.name for box in boxes_in(data) if box.name not in (b"ftyp", b"meta", b"mdat", b"free")
    )
    found = {name: f"box {name.decode('latin-1')}" for name in others}
    listing = body_at(data, b"meta", b"iinf")
    for entry in boxes_in(listing[6 if listing.startswith(b"\0") else 8 :]):
        found |= {kind: name for kind, name in _ITEMS.items() if kind in entry.body[:14]}
    if b"thmb" in body_at(data, b"meta", b"iref"):
        found[b"thmb"] = "thumbnail"
    for name, body in properties_in(data):
        if name == b"auxC" and not any(alpha in body for alpha in (b"alpha", b"auxid:1\0")):
            kind = body[4:].partition(b"\0")[0].decode("latin-1").rpartition(":")[2]
            found[body] = "HDR gain map" if "gainmap" in kind else f"auxiliary image {kind}"
        elif name not in _OF_THE_ENCODING:
            found[name] = _PROPERTIES.get(name, f"property {name.decode('latin-1')}")
    return found
