"""Test ids are the same in every process, as pytest-xdist needs."""

import gzip
import tempfile
import time
from datetime import datetime
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "value",
    [
        gzip.compress(b"with the time in its header"),
        str(datetime.now()),
        str(time.time()),
        repr(object()),
        str(Path(tempfile.gettempdir()) / "night.edf"),
        "W\nN1\n",
        "N2 " * 100,
    ],
)
def test_a_payload_or_a_changing_value_stays_out_of_the_id(request, value):
    assert request.node.callspec.id.rstrip("0123456789") == "value"


@pytest.mark.parametrize("value", ["night.edf", 30])
def test_a_plain_value_is_its_own_id(request, value):
    assert request.node.callspec.id == str(value)
