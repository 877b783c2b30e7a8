import math

import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.cli.simulate import simulate


@pytest.mark.parametrize("piped", ["output", "truth"])
def test_an_endless_run_is_refused_while_either_output_is_a_file(tmp_path, piped):
    outputs = dict.fromkeys(("output", "truth"), str(tmp_path / "out.csv")) | {piped: "-"}
    with pytest.raises(InputError, match="would fill the disk"):
        simulate(str(tmp_path / "unread.yaml"), duration=math.inf, **outputs)
