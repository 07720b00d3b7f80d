import pytest

from nlm_gpu._support.memory import check_bytes
from nlm_gpu._support.threads import in_background, lagging


@pytest.mark.parametrize(("text", "count"), [("2GB", 2e9), (" 1.5 kib", 1536), ("1e3", 1000)])
def test_amounts_of_memory(text, count):
    assert check_bytes("memory", text) == count


def test_lagging_items_are_made_before_they_are_handed_on():
    numbers = iter(range(10))
    assert (next(lagging(numbers, 2)), next(numbers)) == (0, 3)


def test_an_error_in_the_background_reaches_the_caller_in_its_turn():
    results = in_background(1 / number for number in (1, 0))
    assert next(results) == 1
    with pytest.raises(ZeroDivisionError):
        next(results)
