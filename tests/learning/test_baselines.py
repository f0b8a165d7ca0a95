"""Stable-Baselines3's models with their default settings, as objects and as the exports of its manual."""

import warnings

import gymnasium
import numpy as np
import pytest
import torch
from evaluation import outputs_at
from gymnasium import spaces
from onnx_graphs import float_bounds
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import rigor

BOX, LOPSIDED = spaces.Box(-9, 9, (3,)), spaces.Box(np.float32([-0.3, 1]), np.float32([0.1, 4]))
POINTS = (np.random.default_rng(0).normal(size=(100, 3)) * 3).astype(np.float32)


class Noise(gymnasium.Env):
    def __init__(self, actions, observations=BOX):
        self.action_space, self.observation_space = actions, observations
        observations.seed(0)

    def reset(self, *, seed=None, options=None):
        return self.observation_space.sample(), {}

    def step(self, action):
        return self.observation_space.sample(), 0.0, False, False, {}


def built(algorithm, env, policy="MlpPolicy", **settings):
    """With weights large enough that actions vary, and reach their limits."""
    model = algorithm(policy, env, seed=0, device="cpu", **settings)
    for weights in model.policy.parameters():
        weights.data += torch.randn_like(weights) * (weights.shape[-1] ** -0.5 if weights.ndim > 1 else 0.01)
    return model


def predicted(model, observations):
    return model.predict(observations, deterministic=True)[0].reshape(len(POINTS), -1)


@pytest.mark.parametrize(
    ("algorithm", "actions", "settings"),
    [
        *((algorithm, LOPSIDED, {}) for algorithm in (PPO, A2C, SAC, TD3, DDPG)),
        (PPO, LOPSIDED, {"use_sde": True, "policy_kwargs": {"squash_output": True}}),
        (SAC, LOPSIDED, {"use_sde": True}),
        (DQN, spaces.Discrete(2), {}),
        (DQN, spaces.Discrete(5), {}),
        (PPO, spaces.Discrete(3), {}),
        (PPO, spaces.MultiDiscrete([2, 3]), {}),
        (PPO, spaces.MultiBinary(2), {}),
    ],
)
def test_objects_agree_with_predict(algorithm, actions, settings):
    model = built(algorithm, Noise(actions), **settings)
    expected, network = predicted(model, POINTS), rigor.load_network(model)
    assert len(np.unique(expected)) > 1
    np.testing.assert_allclose(outputs_at(network, POINTS), expected, atol=1e-4)
    assert repr(rigor.load_network(model.policy)) == repr(network)
    if actions is LOPSIDED:
        bounds = float_bounds(network.in_arithmetic("float32"), POINTS[0])
        assert all(low <= value <= high for (low, high), value in zip(bounds, expected[0].tolist(), strict=True))


class Deterministic(torch.nn.Module):
    def __init__(self, part, **options):
        super().__init__()
        self.part, self.options = part, options

    def forward(self, observation):
        return self.part(observation, **self.options)


@pytest.mark.parametrize("dynamo", [False, True])
@pytest.mark.parametrize("algorithm", [PPO, SAC, TD3, DQN])
def test_exports_agree_with_predict(tmp_path, algorithm, dynamo):
    model = built(algorithm, Noise(spaces.Discrete(3) if algorithm is DQN else spaces.Box(-1, 1, (2,))))
    part = model.policy if algorithm in (PPO, DQN) else model.policy.actor
    module = Deterministic(part, **({} if algorithm is TD3 else {"deterministic": True})).eval()
    torch.distributions.Distribution.set_default_validate_args(False)  # the newer exporter stops at those checks
    try:
        with warnings.catch_warnings(action="ignore"):
            torch.onnx.export(module, (torch.zeros(1, 3),), tmp_path / "net.onnx", dynamo=dynamo, verbose=False)
    finally:
        torch.distributions.Distribution.set_default_validate_args(True)
    found = outputs_at(rigor.load_network(tmp_path / "net.onnx", output=0), POINTS)
    np.testing.assert_allclose(found.clip(-1, 1) if algorithm is PPO else found, predicted(model, POINTS), atol=1e-4)
    assert rigor.load_network(tmp_path / "net.onnx").outputs == {PPO: 4, DQN: 1}.get(algorithm, 2)


def normalising(env, **settings):
    envs = VecNormalize(DummyVecEnv([lambda: env]), clip_obs=1.0, **settings)
    envs.reset()
    for _ in range(9):
        envs.step([env.action_space.sample()])
    return envs


def test_the_normalisation_of_observations_is_part_of_the_network(tmp_path):
    model = built(PPO, envs := normalising(Noise(LOPSIDED)))
    expected = predicted(model, envs.normalize_obs(POINTS))
    np.testing.assert_allclose(outputs_at(rigor.load_network(model), POINTS), expected, atol=1e-4)
    bare = rigor.load_network(model, vec_normalize=False)
    np.testing.assert_allclose(outputs_at(bare, POINTS), predicted(model, POINTS), atol=1e-4)

    model.save(tmp_path / "model.zip")
    with pytest.raises(rigor.InputError, match=r"pickles.*PPO\.load"):
        rigor.load_network(tmp_path / "model.zip")
    again = PPO.load(tmp_path / "model.zip", device="cpu")
    np.testing.assert_allclose(outputs_at(rigor.load_network(again, vec_normalize=envs), POINTS), expected, atol=1e-4)
    with pytest.raises(rigor.InputError, match="has no VecNormalize"):
        rigor.load_network(again, vec_normalize=True)


def test_the_parts_of_a_dictionary_lie_end_to_end():
    observations = spaces.Dict({"b": spaces.Box(-9, 9, (2,)), "a": spaces.Box(-9, 9, (1,))})
    envs = normalising(Noise(LOPSIDED, observations), norm_obs_keys=["b"])
    model = built(SAC, envs, "MultiInputPolicy", buffer_size=1)
    network = rigor.load_network(model)
    assert list(network.input_shapes) == ["a", "b"]
    expected = predicted(model, envs.normalize_obs({"a": POINTS[:, :1], "b": POINTS[:, 1:]}))
    np.testing.assert_allclose(outputs_at(network, POINTS), expected, atol=1e-4)


def test_what_is_refused():
    class Halved(PPO):
        def predict(self, *arguments, **options):
            return super().predict(*arguments, **options)[0] / 2, None

    with pytest.raises(rigor.InputError, match=r"predict\(\) of its own"):
        rigor.load_network(built(Halved, Noise(LOPSIDED)))
    with pytest.raises(rigor.InputError, match="must be a Box"):
        rigor.load_network(built(PPO, Noise(LOPSIDED, spaces.Discrete(3))))
