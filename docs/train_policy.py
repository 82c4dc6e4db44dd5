"""Train the policy of the guide in networks.md: python docs/train_policy.py policy.onnx

It balances a pendulum with a weak motor. SciPy minimises the squared angle and speed along noisy
runs, over the weights of a network with one hidden layer.
"""

import sys

import numpy as np
import onnx
from scipy.optimize import minimize

HIDDEN, RUNS, STEPS, DT = 6, 64, 20, 0.1
SHAPES = {"W1": (2, HIDDEN), "b1": (HIDDEN,), "W2": (HIDDEN, 1), "b2": (1,)}
GRAPH = """
<ir_version: 8, opset_import: ["" : 17]>
policy (float[batch, 2] state) => (float[batch, 1] action) {
    z1 = Gemm(state, W1, b1)
    hidden = Tanh(z1)
    z2 = Gemm(hidden, W2, b2)
    action = Tanh(z2)
}
"""


def unpacked(vector):
    ends = np.cumsum([np.prod(shape) for shape in SHAPES.values()])
    return [part.reshape(shape) for part, shape in zip(np.split(vector, ends), SHAPES.values())]


def loss(vector, starts, gusts):
    w1, b1, w2, b2 = unpacked(vector)
    (angle, speed), total = starts, 0.0
    for gust in gusts:
        action = np.tanh(np.tanh(np.stack([angle, speed], axis=1) @ w1 + b1) @ w2 + b2)
        speed = speed + DT * (4 * np.sin(angle) + 2 * action[:, 0]) + gust
        angle = angle + DT * speed
        total += np.log1p(angle**2 + 0.1 * speed**2).mean()
    return total + 1e-3 * vector @ vector


def train(path):
    rng = np.random.default_rng(0)
    runs = rng.uniform(-0.3, 0.3, (2, RUNS)), rng.normal(0, 0.08, (STEPS, RUNS))
    first = rng.normal(0, 0.5, sum(np.prod(shape) for shape in SHAPES.values()))
    best = minimize(loss, first, runs, method="L-BFGS-B", options={"maxiter": 25}).x
    model = onnx.parser.parse_model(GRAPH)
    for name, array in zip(SHAPES, unpacked(best)):
        model.graph.initializer.append(onnx.numpy_helper.from_array(array.astype("f4"), name))
    onnx.save(model, path)


if __name__ == "__main__":
    train(sys.argv[1])
