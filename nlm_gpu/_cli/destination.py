"""Decides how a document of pictures is written: as one file, as several, or as a video."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from fractions import Fraction
from functools import partial

from nlm_gpu._cli.options import encoding_of
from nlm_gpu._cli.work import Assignment
from nlm_gpu._files import check_numbering, writing
from nlm_gpu._files.conversion import bound_for
from nlm_gpu._files.names import is_numbering, numbered
from nlm_gpu._files.picture import Document, Picture
from nlm_gpu._files.sequence import as_slices, writing_members
from nlm_gpu._files.video import check_pyav, is_video

_USUAL_RATE = Fraction(25)


class Destination:
    """Making it refuses an output that cannot hold the pictures."""

    writing: Callable[[], AbstractContextManager[list[Picture]]]  # Yields the pictures to fill.

    def __init__(self, assignment: Assignment, document: Document) -> None:
        output, options = assignment.output, assignment.options
        self.document, self.lost = document, list[str]()  # The latter is whole after writing.
        if is_video(output):
            self._as_video(assignment)
        elif assignment.outputs:
            members = map(document.members.__getitem__, assignment.sources)
            outputs = dict(zip(assignment.outputs, members, strict=True))
            self.writing = partial(writing_members, document, outputs, options.dtype, self.lost)
        elif is_numbering(output) and len(slices := as_slices(document)) > 1:
            check_numbering(output, options.overwrite, assignment.sources)
            outputs = {numbered(output, number): one for number, one in enumerate(slices, 1)}
            self.writing = partial(writing_members, document, outputs, options.dtype, self.lost)
        else:
            self.document = bound_for(output, document, options.dtype)
            self.lost += self.document.unkept
            self.writing = partial(writing, output, self.document)

    def _as_video(self, assignment: Assignment) -> None:
        (picture, *others), (_, output, options, *_) = self.document.pictures, assignment
        if others:
            raise ValueError(f"{output} cannot hold {1 + len(others)} images; write a .tif instead")
        check_pyav(output)
        from nlm_gpu._files.video.pictures import writing_film

        if picture.alphas:
            self.lost.append("alpha")
        if picture.icc_profile:
            self.lost.append("ICC profile")
        self.lost += [*self.document.items, *self.document.unkept]
        rate = options.fps or _USUAL_RATE
        self.writing = partial(writing_film, output, picture, encoding_of(options), rate)
