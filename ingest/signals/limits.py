"""How large a signal file may be. Each limit is far above real use."""

from pathlib import Path
from typing import NamedTuple

from sleeplake.core.errors import InputError


class Limit(NamedTuple):
    most: int
    what: str
    remedy: str

    def check(self, path: Path, amount: float) -> None:
        if not amount <= self.most:
            raise InputError(
                f"{path} has more than {self.most:,} {self.what}, which is the limit. "
                f"If the file is not damaged, {self.remedy}."
            )


CHANNELS = Limit(4096, "channels", "export only the channels that you need")
DAYS = Limit(31, "days from start to end", "split it into shorter recordings")
RATE_HZ = Limit(1_000_000, "samples a second", "export it at a lower rate")
SAMPLES = Limit(1_000_000_000, "samples in a channel", "split it or export it at a lower rate")
RECORDS = Limit(50_000_000, "data records", "export it with longer records")
GAPS = Limit(20_000, "gaps", "split it into shorter recordings")
ANNOTATIONS = Limit(1_000_000, "annotations", "export it with fewer kinds of event")
ANNOTATION_BYTES = Limit(64_000_000, "bytes of annotations in a record", "export it again")
