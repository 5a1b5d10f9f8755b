"""The example, on the real data that it is written for."""

import os
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread
from support import run


def test_the_example_goes_from_real_data_to_a_plot(tmp_path: Path) -> None:
    folder = os.environ.get("ADHASH_TEST_DATA")
    if not folder:
        pytest.skip("the example: ADHASH_TEST_DATA does not name the folder of the data sets")
    example, plot = Path(__file__).parents[1] / "examples" / "mints.py", tmp_path / "mints.png"
    done = run(example, Path(folder) / "data" / "nomisma.nt.zst", plot, command=[sys.executable])
    # Oxigraph gives the same figures.
    assert done.stdout == b"2,170 mints, around 38.75 N 22.50 E\n3,197 starts, from -808 to 1970\n"
    pixels = imread(plot)
    is_blue = pixels[..., 2] > pixels[..., 0] + 0.3
    middle = is_blue.shape[1] // 2
    assert is_blue[:, :middle].sum() > 1000
    assert is_blue[:, middle:].sum() > 1000
