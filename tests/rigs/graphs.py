"""A small model file with fixed weights, and ways to spoil it."""

import msgspec
import numpy as np
from onnx import TensorProto, helper, numpy_helper

from harbpd.model.card import CARD_KEY
from tests.rigs.events import CARD


def small_graph(batch="batch", gain=1.0, **card_changes):
    """Conv (times `gain`), log of the mean square, two dense layers. A large gain overflows FP16 in the first layer."""
    random = np.random.default_rng(0)
    weights = {
        "filters": random.normal(0, 0.2 * gain, (8, 3, 5)),
        "dense": random.normal(0, 0.05, (8, 4)),
        "head": random.normal(0, 0.5, (4, 3)),
        "bias": np.zeros(3),
    }
    nodes = [
        helper.make_node("Conv", ["window", "filters"], ["filtered"]),
        helper.make_node("Mul", ["filtered", "filtered"], ["squared"]),
        helper.make_node("ReduceMean", ["squared"], ["power"], axes=[2], keepdims=0),
        helper.make_node("Log", ["power"], ["features"]),
        helper.make_node("MatMul", ["features", "dense"], ["embedding"]),
        helper.make_node("Gemm", ["embedding", "head", "bias"], ["logits"]),
        helper.make_node("Softmax", ["logits"], ["probabilities"]),
    ]
    graph = helper.make_graph(
        nodes,
        "small",
        [helper.make_tensor_value_info("window", TensorProto.FLOAT, [batch, 3, 168])],
        [
            helper.make_tensor_value_info("probabilities", TensorProto.FLOAT, [batch, 3]),
            helper.make_tensor_value_info("embedding", TensorProto.FLOAT, [batch, 4]),
        ],
        [numpy_helper.from_array(values.astype(np.float32), name) for name, values in weights.items()],
    )
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    helper.set_model_props(model, {CARD_KEY: msgspec.json.encode(msgspec.to_builtins(CARD) | card_changes).decode()})
    return model
