import pytest

from tiersense.graphs.errors import InputError
from tiersense.orchestrator.launchfile import loads, with_observers
from tiersense.orchestrator.planning import design, explicit_tree

OWN = """
from tiersense.nodes import Belief, Estimator, Model

class Good(Model):
    states, inputs, outputs = ["level", "leak"], ["feed"], ["gauge"]
    def __init__(self, area=1.0):
        if area <= 0:
            raise ValueError("the area must be above zero")
    def step(self, x, u, dt):
        return x * 1.0
    def measure(self, x, u):
        return x[:1]

class Short(Good):
    def step(self, x, u, dt):
        return x[:1]

class Meddling(Good):
    def step(self, x, u, dt):
        x[0] += dt
        return x

class Misspelt(Good):
    drift = {"levle": 1.0}

class Broken(Good):
    def step(self, x, u, dt):
        return y

class Forgetful(Estimator):
    def __init__(self, model, alpha):
        super().__init__(model)
    def predict(self, belief, u, dt):
        return belief
    def update(self, belief, u, readings):
        pass

class Hoarder(Forgetful):
    def predict(self, belief, u, dt):
        return Belief(belief.mean, belief.covariance, self)

class Stranger:
    pass
"""
FILE = """\
plant:
  vertices: {a: {capacitance: 1}, b: {capacitance: 1}}
  edges:
    - {type: pump, name: p, from: a, to: b, diameter: 0.01, speed: seen, head_per_speed: 1, lag: 1}
models:
  tub:
    type: own.py:Good
    parameters:
      area: 2
    inputs: {feed: tap}
sensors:
  dp: {measures: a - b, std: 1}
  h: {measures: gauge, std: 1}
inputs:
  seen: {estimate: level, nominal: 1}
observers:
  top:
    period: 1
    children:
      pipes: {period: 1, vertices: [a, b], estimator: extended}
      tub: {period: 1, model: tub, average: true, estimator: {type: unscented, alpha: 0.5}}
"""
PUMP = "type: pump, name: p, from: a, to: b, diameter: 0.01, speed: seen, head_per_speed: 1, lag: 1"


@pytest.fixture
def path(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    return str(tmp_path / "launch.yaml")


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ("own.py:Good", "cel", 7, "Did you mean 'cell'"),
        ("own.py", "gone.py", 7, "no file 'gone.py'"),
        (":Good", ":Stranger", 7, "not a subclass of Model"),
        (":Good", ":Absent", 7, "no attribute 'Absent'"),
        (":Good", ":Short", 7, "`step` gives the shape (1,)"),
        (":Good", ":Meddling", 7, "changes its arguments"),
        (":Good", ":Misspelt", 7, "'levle'"),
        (":Good", ":Broken", 7, "own.py, line 28"),
        ("area: 2", "area: -2", 9, "must be above zero"),
        ("area: 2", "aera: 2", 9, "Did you mean 'area'"),
        ("{feed: tap}", "{fed: tap}", 10, "no input 'fed'"),
        ("{feed: tap}", "{feed: x(a)}", 10, "cannot follow the state"),
        ("{feed: tap}", "{feed: seen}", 15, "wait for each other"),
        ("name: p", "name: level", 6, "prefix"),
        ("name: p", "name: a", 4, "is taken"),
        ("speed: seen", "speed: seen * x(c)", 4, "x(c)"),
        ("diameter: 0.01", "diameter: 0", 4, "cannot be zero"),
        ("lag: 1", "lag: seen", 4, "must be a number"),
        ("lag: 1", "head_per_pascal: 1", 4, "would grow"),
        (PUMP, "type: pipe, from: a, to: b, diameter: seen, length: 0", 4, "no resistance"),
        (PUMP, "type: radiation, from: a, to: b, area: seen", 4, "'absolute_zero' is missing"),
        ("a - b", "a - bb", 12, "Did you mean 'b'"),
        ("measures: gauge", "measures: leak", 13, "not among its model's outputs"),
        (", nominal: 1", "", 15, "not estimated before the start"),
        ("estimate: level", "estimate: levl", 15, "Did you mean 'level'"),
        ("estimate: level", "estimate: level, scale: 2", 15, "unknown key 'scale'"),
        ("[a, b]", "[a, b, p.speed]", 20, "goes wherever 'a' does"),
        ("estimator: extended", "estimator: kalman", 20, "extended"),
        ("model: tub", "model: tube", 21, "Did you mean 'tub'"),
        ("unscented", "own.py:Forgetful", 21, "`update` must return a Belief"),
        ("unscented", "own.py:Hoarder", 21, "may hold only numbers"),
        ("alpha: 0.5", "alfa: 0.5", 21, "Did you mean 'alpha'"),
        ("alpha: 0.5", "alpha: -1", 21, "alpha"),
    ],
)
def test_a_mistake_is_named_with_its_line(path, old, new, line, words):
    with pytest.raises(InputError) as caught:
        design(loads(FILE.replace(old, new), path))
    assert (caught.value.line, words in str(caught.value)) == (line, True), caught.value


def test_a_file_that_is_not_trusted_runs_no_code(path, tmp_path):
    (tmp_path / "own.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    with pytest.raises(InputError, match="would run code"):
        loads(FILE, path, trusted=False)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "text", [FILE, FILE.partition("observers")[0] + "observers: {auto: {periods: [1, 2]}}"]
)
def test_a_tree_that_is_written_out_keeps_its_models_and_estimators(path, text):
    def summary(nodes):
        return [(node.name, node.published, node.estimator, node.branch.average) for node in nodes]

    launch = loads(text, path)
    nodes = design(launch).nodes
    assert summary(design(loads(with_observers(launch, explicit_tree(nodes[0])), path)).nodes) == summary(
        nodes
    )
    assert nodes[1].published == ["a", "b", "p.speed", "p", "a - b"]
