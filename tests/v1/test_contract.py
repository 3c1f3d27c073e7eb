import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from roomtrack.core.messages import Slot
from roomtrack.v1.codec import Codec

ROOT = Path(__file__).resolve().parents[2]
DTYPES = st.sampled_from(["bool", "uint8", "int16", "float16", "float32", "complex64"])


def test_the_committed_stubs_are_current(tmp_path):
    subprocess.run([sys.executable, ROOT / "protos/generate.py", tmp_path], check=True)

    def stubs(folder):
        return {path.name: path.read_text() for path in folder.glob("roomtrack/v1/*_pb2*")}

    assert stubs(tmp_path), "nothing was generated"
    assert stubs(ROOT / "services") == stubs(tmp_path), "run `python protos/generate.py`"


@given(
    st.dictionaries(
        st.text("abc", min_size=1),
        arrays.arrays(DTYPES, arrays.array_shapes(min_dims=0, min_side=0)),
        min_size=1,
    )
)
def test_an_observation_survives_the_wire_unless_it_is_not_finite(observation):
    observation["never_empty"] = np.ones(1, np.uint8)
    codec = Codec({name: Slot(a.dtype.name, a.shape) for name, a in observation.items()})
    data = codec.encode(observation)
    assert len(data) == sum(values.nbytes for values in observation.values())
    if not all(np.isfinite(values).all() for values in observation.values()):
        with pytest.raises(ValueError, match="NaN"):
            codec.decode(data)
        return
    for name, values in codec.decode(data).items():
        np.testing.assert_array_equal(values, observation[name], strict=True)


def test_the_bytes_are_as_the_contract_describes():
    codec = Codec({"b": Slot("uint8", (2, 2)), "a": Slot("int16", (1,))})
    columns_first = np.asfortranarray([[1, 2], [3, 4]], np.uint8)
    assert codec.encode({"b": columns_first, "a": np.int16([0x0506])}) == bytes([6, 5, 1, 2, 3, 4])
