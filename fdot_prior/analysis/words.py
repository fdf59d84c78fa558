"""What each kind of light calls its image and its readings."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Words:
    """
    Attributes:
        image, amount: What is reconstructed, and its integral.
        unit: Of the image, and `suffix` the same as it follows a number.
        amount_units: In 3D and in 2D.
    """

    kind: str
    image: str
    unit: str
    suffix: str
    amount: str
    amount_units: tuple[str, str]
    reading: str

    @property
    def full(self) -> str:
        return f"{self.kind} {self.image}"

    @property
    def header(self) -> str:
        """In ASCII, for files."""
        return f"{self.full}, {self.unit}".replace("³", "3")

    def label(self, qualifier: str) -> str:
        """For an axis, such as "Peak yield (1/mm)"."""
        return f"{qualifier.capitalize()} {self.image} ({self.unit})"

    def amount_unit(self, dim: int) -> str:
        return self.amount_units[dim == 2]


FLUORESCENCE = Words("fluorescence", "yield", "1/mm", "/mm", "amount", ("mm²", "mm"), "Born ratio")
BIOLUMINESCENCE = Words(
    "bioluminescence",
    "source density",
    "photons/s/mm³",
    " ph/s/mm³",
    "power",
    ("photons/s", "photons/s/mm"),
    "exitance (photons/s/mm²)",
)


def words_of(summary: Mapping[str, object]) -> Words:
    return BIOLUMINESCENCE if summary.get("kind") == BIOLUMINESCENCE.kind else FLUORESCENCE


def image_label(summary: Mapping[str, object]) -> str:
    """For a colour bar."""
    words = words_of(summary)
    return words.label(words.kind)
