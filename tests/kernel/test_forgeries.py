"""False claims, each with a proof that one check alone stands in the way of.

The search never writes such proofs, so they are written out here. Each has a true twin, which shows that it is
rejected for being false and not for being malformed.
"""

import pytest

import rigor

UNIT = {"inputs": {"a": [0, 1]}, "network": {"layers": [{"weights": [[1]]}]}}
RELU = {"inputs": {"a": [-1, 1]}, "network": {"layers": [{"weights": [[1]], "activation": "relu"}]}}
CLOCK = {"horizon": 1, "states": {"x": 0}, "dynamics": {"x": 1}}
BOXES = {"rule": "interval", "precision": 53}
WHOLE, HALF = {"length": "1", "degree": 2}, {"length": "1/2", "degree": 2}
CASES = []


def case(build):
    CASES.append(build)
    return build


def certificate(tables, claim, proof):
    problem = rigor.Problem(**tables).system.document()
    return {"format": "rigor-certificate", "version": 1, "problem": problem, "claim": claim, "proof": proof}


def safe(tables, requirement, *proof, margin="0"):
    require = [{"always": requirement} if isinstance(requirement, str) else requirement]
    return certificate({**tables, "require": require}, {"verdict": "safe", "margins": [margin]}, list(proof))


def flow(*steps, precision=53):
    return {"rule": "flow", "order": 1, "precision": precision, "symbols": 8, "steps": list(steps)}


def linear(*weights):
    return {"rule": "linear", "precision": 53, "multipliers": [[0, list(weights)]] if weights else []}


def hinted(step, **hint):
    return {**step, "hints": [{"requirement": 0, **hint}]}


@case
def missing_cell(forged):
    return safe(UNIT, "y1 < 3/4", 0, BOXES) if forged else safe(UNIT, "y1 < 2", 0, BOXES, BOXES)


@case
def margin_too_large(forged):
    return safe(UNIT, "y1 < 2", BOXES, margin="1.001" if forged else "1")


@case
def strict_comparison_without_slack(forged):
    return safe(RELU, "y1 > 0" if forged else "y1 >= 0", BOXES)


@case
def counterexample_on_the_edge(forged):
    claim = {"verdict": "unsafe", "requirement": 0, "values": {"a": "-1"}}
    return certificate({**RELU, "require": [{"always": "y1 >= 0" if forged else "y1 > 0"}]}, claim, [BOXES])


@case
def last_link_of_a_chain(forged):
    return safe(UNIT, f"-1 < y1 < {0.5 if forged else 2}", BOXES)


@case
def negative_multiplier(forged):
    return safe(UNIT, "y1 > 2 or y1 > 5", linear(2, -1)) if forged else safe(UNIT, "y1 > -1 or y1 > 5", linear(1, 0))


@case
def mean_of_strict_comparisons(forged):
    square = {"inputs": {"a": [-1, 1], "b": [-1, 1]}, "network": {"layers": [{"weights": [[1, 1]]}]}}
    return safe(square, "a + b > 0 or a + b < 0" if forged else "a + b >= 0 or a + b <= 0", linear(1, 1))


@case
def point_between_two_limits(forged):
    return safe(UNIT, f"a > 1/7 or a < 1/{7 if forged else 6}", linear())


@case
def overflow_in_float32(forged):
    layers = [([[2**127 if forged else 2**126]], [0], "relu"), ([["2^-100"]], [0], "linear")]
    return safe({"inputs": {"a": [1, 2]}, "network": {"layers": layers, "arithmetic": "float32"}}, "y1 < 2^29", BOXES)


def attained(low, high):
    """The true range is [1/3, 2/3], and each run is enclosed between multiples of 2^-14."""
    runs = [{"values": {"a": value}, "leaf": {**BOXES, "precision": 2}} for value in ("1/3", "2/3")]
    claim = {"verdict": "enclosed", "bounds": {"y1": ["0", "1"]}, "inner": {"y1": [low, high]}, "runs": runs}
    return certificate({**UNIT, "inputs": {"a": ["1/3", "2/3"]}}, claim, [BOXES])


@case
def inner_range_too_low(forged):
    return attained("0.33333" if forged else "0.3334", "0.6666")


@case
def inner_range_too_high(forged):
    return attained("0.3334", "0.66667" if forged else "0.6666")


@case
def flowpipe_that_ends_early(forged):
    return safe(CLOCK, "x < 3/4", flow(HALF)) if forged else safe(CLOCK, "x < 2", flow(HALF, HALF))


@case
def always_broken_in_an_early_step(forged):
    return safe(CLOCK, f"x > {0.25 if forged else -0.25}", flow(HALF, HALF))


@case
def always_broken_in_the_second_half_of_a_step(forged):
    return safe(CLOCK, f"x < {0.75 if forged else 2}", flow(hinted(WHOLE, splits=[0, None, None])))


@case
def always_broken_in_the_second_half_of_a_cell(forged):
    still = {"horizon": 1, "states": {"x": [0, 1]}, "dynamics": {"x": 0}}
    return safe(still, f"x < {0.75 if forged else 2}", flow(hinted(WHOLE, splits=[0, None, None])))


@case
def eventually_met_too_late(forged):
    return safe(CLOCK, {"eventually": "x > 0.7", "during": [0, 0.5 if forged else 1]}, flow(hinted(WHOLE, time="0.9")))


@case
def second_slice_of_one_step(forged):
    tops = {("0", "1/2"): "2", ("1/2", "1"): "3/4" if forged else "2"}
    slices = [{"time": list(time), "bounds": {"x": ["-1", top]}} for time, top in tops.items()]
    return certificate(CLOCK, {"verdict": "enclosed", "bounds": {"x": ["0", "2"]}, "flowpipe": slices}, [flow(WHOLE)])


@case
def step_past_a_sample(forged):
    """x ends at 9/4, and would end at 2 without the second sample."""
    loop = {**CLOCK, "period": 0.5, "states": {"x": 1}, "network": UNIT["network"], "dynamics": {"x": "y1"}}
    return safe(loop, "x < 2.1", flow(WHOLE)) if forged else safe(loop, "x < 2.3", flow(HALF, HALF))


@case
def sample_at_the_horizon(forged):
    loop = {**CLOCK, "period": 1, "network": UNIT["network"]}
    return safe(loop, "y1 < 1/2", flow(WHOLE)) if forged else safe(loop, "y1 < 2", flow(WHOLE, {}))


@case
def initial_set_after_the_start(forged):
    return safe({**CLOCK, "states": {"x": [0, 1]}}, f"x <= {1.5 if forged else 2.5}", flow(WHOLE))


@case
def last_instant_of_a_discrete_plant(forged):
    doubling = {"period": 1, "horizon": 2, "states": {"x": 1}, "update": {"x": "2*x"}}
    return safe(doubling, f"x < {3 if forged else 5}", flow({}, {}, {}))


@case
def irrational_horizon(forged):
    tables = {**CLOCK, "horizon": "pi/10^9"}
    step = {"length": str(rigor.Problem(**tables).system.horizon), "degree": 2}
    return safe(tables, "x < pi/10^9 - 1e-50" if forged else "x < pi/10^9 + 1e-30", flow(step, precision=300))


@case
def relu_beyond_its_assumed_image(forged):
    weights = [[2**600 if forged else 2**400]]
    network = {"layers": [{"weights": weights}, {"weights": weights, "activation": "relu"}]}
    loop = {"period": 1, "horizon": 1, "states": {"x": [0, 1]}, "network": network, "update": {"x": "x"}}
    return safe(loop, "y1/2^200 <= 2^830", flow({}, {}))


def lipschitz(tables, claim, **proof):
    claim = {"verdict": "lipschitz", "precision": 53, "at_most": {}, **claim}
    return certificate(tables, claim, [{"rule": "lipschitz", **proof}])


@case
def cuts_that_leave_out_the_steep_part(forged):
    square = {"inputs": {"a": [0, 2]}, "network": {"layers": [{"weights": [[1]], "activation": "z^2"}]}}
    activations = {"z^2": {"cuts": ["0", "1" if forged else "2"], "whole_line": False}}
    return lipschitz(square, {"at_most": {"global": "2" if forged else "4"}}, activations=activations)


@case
def constant_without_the_bypassed_neuron(forged):
    tables = {**UNIT, "network": {"layers": [{"weights": [[1], [5]], "activation": "relu", "bypass": 1}]}}
    activations = {"relu": {"cuts": ["-1", "1"], "whole_line": True}}
    return lipschitz(tables, {"at_most": {"global": "4" if forged else "5"}}, activations=activations)


@case
def local_constant_of_a_relu_that_is_always_on(forged):
    """The network is relu(a) - a."""
    layers = [{"weights": [[1], [1]], "activation": "relu", "bypass": 1}, {"weights": [[1, -1]]}]
    activations = {name: {"cuts": ["-1", "1"], "whole_line": True} for name in ("relu", "linear")}
    claim = {"at_most": {"local": "0.5" if forged else "1.01"}}
    return lipschitz({**RELU, "network": {"layers": layers}}, claim, activations=activations, cells=[[None]])


@case
def quotient_that_no_two_points_have(forged):
    activations = {"linear": {"cuts": ["-1", "1"], "whole_line": True}}
    witness = {"set": 0, "points": [{"a": "0"}, {"a": "1"}]}
    return lipschitz(UNIT, {"local_at_least": "1.001" if forged else "1"}, activations=activations, witness=witness)


@case
def logarithmic_norm_of_the_flattest_point(forged):
    tables, box = {"horizon": 1, "states": {"x": [0, 1]}, "dynamics": {"x": "x^2/20"}}, {"x": ["-1", "2"]}
    enclosure = {"verdict": "enclosed", "bounds": box, "flowpipe": [{"time": ["0", "1"], "bounds": box}]}
    claim = {"at_most": {"logarithmic_norm": "0.05" if forged else "0.21"}, "enclosure": enclosure}
    return lipschitz(tables, claim, flow=[flow(WHOLE)])


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_rejected(build):
    assert not rigor.check(build(forged=True), jobs=1).accepted


@pytest.mark.parametrize("build", CASES, ids=lambda build: build.__name__)
def test_the_true_twin_is_accepted(build):
    result = rigor.check(build(forged=False), jobs=1)
    assert result.accepted, result.reason
