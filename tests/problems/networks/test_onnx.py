import numpy as np
import pytest
from flint import arb

from reachavoid import InputError
from reachavoid.problems.networks.activations import ACTIVATIONS
from reachavoid.problems.networks.tables import network_table, read_networks
from reachavoid.proofs.arithmetic.evaluation import evaluate
from reachavoid.proofs.arithmetic.graph import variable
from reachavoid.proofs.arithmetic.precision import working_precision
from reachavoid.support import limits

onnx = pytest.importorskip("onnx")


def model_of(body, given="float[N,3] x", gives="float[N,M] y", opset=17, **weights):
    """Weights are arrays, or the shapes of random ones."""
    head = f'<ir_version: 8, opset_import: ["" : {opset}]> g ({given}) => ({gives})'
    model, rng = onnx.parser.parse_model(f"{head} {{ {body} }}"), np.random.default_rng(0)
    for name, own in weights.items():
        array = rng.normal(size=own).astype("f4") if isinstance(own, tuple) else own
        model.graph.initializer.append(onnx.numpy_helper.from_array(np.asarray(array), name))
    return model


def read(model, folder, **keys):
    (folder / "net.onnx").write_bytes(model.SerializeToString())
    return read_networks({"net": {"file": "net.onnx", **keys}}, folder)["net"]


def values(network, point):
    args = list(map(variable, range(network.inputs)))
    return evaluate([network(args, i) for i in range(len(network.outputs))], point)


POSITIVE = np.array([0.3, 1.7, 2.1], "f4")
DENSE = {"W": (3, 3), "V": (3, 3), "b": (3,), "c": (3,)}
MODELS = {
    "torch": model_of(
        "h = Gemm<transB=1>(x, W, b) a = Tanh(h) y = Gemm<alpha=0.3, beta=2.0>(a, V, c)", **DENSE
    ),
    "keras": model_of("m = MatMul(x, W) h = Add(b, m) a = Relu(h) y = MatMul(a, V)", **DENSE),
    "matlab": model_of(
        "s = Sub(x, b) h = Conv(s, K, c) a = Sigmoid(h) z = Conv(a, L) y = Flatten(z)",
        "float[N,1,1,3] x, float[3] b", b=(3,), K=(4, 1, 1, 3), c=(4,), L=(2, 4, 1, 1),
    ),
    "strides": model_of("y = Conv<strides=[2], pads=[1,2]>(x, K)", "float[1,2,5] x", K=(3, 2, 2)),
    "column": model_of("y = MatMul(W, x)", "float[3] x", W=(2, 3)),
    "scaled": model_of(
        "s = Sub(x, b) n = Div(s, p) h = Gemm(n, W, c) t = Tanh(h) m = Mul(t, p) y = Add(m, b)",
        **DENSE, p=POSITIVE,
    ),
    "batch-norm": model_of(
        "h = Gemm(x, W) n = BatchNormalization(h, b, c, b, p) a = PRelu(n, c) y = MatMul(a, V)",
        **DENSE, p=POSITIVE,
    ),
    "residual": model_of(
        "h = Gemm(x, W, b) a = Relu(h) g = Gemm(a, V, c) s = Sum(g, a, x) y = Tanh(s)", **DENSE
    ),
    "gates": model_of(
        "h = Gemm(x, W, b) s = Sigmoid(h) silu = Mul(h, s) g = MatMul(x, V) m = Mul(silu, g) "
        "k = Max(m, x) y = Min(k, c)", **DENSE,
    ),
    "layer-norm": model_of(
        "m = ReduceMean<axes=[1]>(x) d = Sub(x, m) q = Pow(d, two) v = ReduceMean<axes=[1]>(q) "
        "w = Add(v, two) s = Sqrt(w) y = Div(d, s)", two=np.float32(2),
    ),
    "joined": model_of(
        "j = Concat<axis=1>(x, z) h = MatMul(j, W) l, r = Split<axis=1>(h) t = Tanh(l) "
        "v = Clip(r, low, high) y = Concat<axis=-1>(t, x)",
        "float[1,3] x, float[1,2] z", "float[1,5] y, float[1,2] v",
        W=(5, 4), low=np.float32(-0.2), high=np.float32(0.1),
    ),
    "shapes": model_of(
        "s = Shape(x) n = Gather(s, zero) r = Concat<axis=0>(n, last) f = Reshape(x, r) "
        "u = Unsqueeze(f, zero) t = Transpose<perm=[2,0,1]>(u) "
        "y = Slice(t, last, zero, zero, last)",
        "float[N,2,2] x", zero=np.array([0]), last=np.array([-1]),
    ),
    **{
        name: model_of(f"h = Gemm(x, W, b) y = {name}(h)", opset=18, **DENSE)
        for name in sorted(ACTIVATIONS.keys() - {"Swish", "Log", "Sqrt"})
    },
}  # fmt: skip


@pytest.mark.parametrize("name", MODELS)
def test_a_network_has_the_values_of_the_reference_implementation(name, tmp_path):
    from onnx.reference import ReferenceEvaluator

    model, rng = MODELS[name], np.random.default_rng(1)
    network, stored = read(model, tmp_path), {x.name for x in model.graph.initializer}
    shapes = {
        x.name: [dim.dim_value or 1 for dim in x.type.tensor_type.shape.dim]
        for x in model.graph.input
        if x.name not in stored
    }
    for _ in range(3):
        given = {key: rng.normal(size=shape).astype("f4") for key, shape in shapes.items()}
        wanted = np.concatenate([y.ravel() for y in ReferenceEvaluator(model).run(None, given)])
        found = values(network, np.concatenate([x.ravel() for x in given.values()]))
        assert found == pytest.approx(wanted, rel=1e-4, abs=1e-5)
    assert read_networks({"net": network_table(network)})["net"] == network


def test_no_weight_is_rounded(tmp_path):
    big, small = np.full(3, 2.0**60, "f4"), np.full(3, 1, "f4")
    model = model_of("a = Add(x, big) c = Add(a, small) y = Sub(c, big)", big=big, small=small)
    with working_precision(200):
        assert read(model, tmp_path).balls([arb(0)] * 3)[0] == 1


def test_outputs_that_cannot_be_read_can_be_left_out(tmp_path):
    model = model_of("y = MatMul(x, W) p = Softmax(y)", gives="float[1,3] p, float[1,3] y", **DENSE)
    with pytest.raises(InputError, match=r"operator 'Softmax' cannot be read.*under outputs"):
        read(model, tmp_path)
    assert len(read(model, tmp_path, outputs=["y"]).outputs) == 3
    with pytest.raises(InputError, match="unknown output 'z'"):
        read(model, tmp_path, outputs="z")


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (model_of("y = LSTM(x, W, V)", **DENSE), "operator 'LSTM' cannot be read"),
        (model_of("y = mine.Relu(x)"), "operator 'mine.Relu' cannot be read"),
        (model_of("y = MatMul(x, W)", W=np.full((3, 1), np.nan, "f4")), "'W' hold NaN"),
        (model_of("y = MatMul(x, W)", W=np.full((3, 1), np.inf, "f4")), "NaN or infinite"),
        (model_of("y = MatMul(x, W)", W=(2, 2)), "MatMul 'y': its inputs or attributes do not fit"),
        (model_of("y = Relu<strange=1>(x)"), "strange"),
        (model_of("y = MatMul(x, W)"), "nothing gives the tensor 'W'"),
        (model_of("y = Relu(x)", "float[1,100000] x"), "too many neurons"),
        (model_of("y = Relu(x)", "float[N,M] x"), "size of the input 'x' is not stated"),
        (model_of("y = Expand(x, s)", s=np.array([10**9, 3])), "too many entries"),
    ],
)
def test_the_rest_is_refused_with_its_cause(model, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(model, tmp_path)


def test_a_damaged_file_is_refused_or_read(tmp_path, monkeypatch):
    data, rng, path = MODELS["matlab"].SerializeToString(), np.random.default_rng(0), tmp_path / "n"
    refused = 0
    for place in rng.integers(len(data), size=150):
        for damaged in (data[:place], data[:place] + rng.bytes(1) + data[place + 1 :]):
            path.write_bytes(damaged)
            try:
                read_networks({"net": path})
            except InputError:
                refused += 1
    assert refused > 150
    monkeypatch.setattr(limits, "MAX_NETWORK_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(MODELS["torch"], tmp_path)


def test_external_data_is_read_only_from_the_folder_of_the_file(tmp_path):
    (folder := tmp_path / "own").mkdir()
    for place in (folder, tmp_path):
        (place / "weights").write_bytes(np.arange(4, dtype="<f4").tobytes())
    (folder / "link").symlink_to(tmp_path / "weights")

    def at(location):
        model = model_of("y = MatMul(x, W)", W=(3, 1))
        onnx.external_data_helper.set_external_data(model.graph.initializer[0], location, 4, 12)
        model.graph.initializer[0].ClearField("raw_data")
        return read(model, folder)

    assert values(at("weights"), np.array([1, 10, 100])) == [321]
    for location in ("../weights", str(tmp_path / "weights"), "link"):
        with pytest.raises(InputError, match="outside its folder"):
            at(location)
