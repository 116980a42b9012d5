"""Takes the shape arithmetic out of a traced graph. Live, a node's overhead costs more than its work.

onnxslim does as well, but takes over a minute on TaEr, and model folders are exported on each load. This runs
the graph at a few lengths and sees which sizes change. The exporter's check, at other lengths, guards the result.
"""

import numpy as np
import onnx
import onnxruntime as ort
from onnx import helper, numpy_helper

PROBE_STEPS = (2, 3, 5)
_RESHAPES = ("Reshape", "Squeeze", "Unsqueeze", "Flatten")


def simplify(proto: onnx.ModelProto, free_steps: dict[str, int]) -> onnx.ModelProto:
    """`free_steps` maps each input whose first axis is free to the step of that axis."""
    graph, values = proto.graph, _probe(proto, free_steps)
    origin: dict[str, str] = {}
    kept = []
    for node in graph.node:
        name, runs = node.output[0], values[node.output[0]]
        size = runs[0].dtype == np.int64 and len(node.output) == 1 and all(np.array_equal(runs[0], r) for r in runs)
        if size or node.op_type == "Constant":
            graph.initializer.append(numpy_helper.from_array(runs[0], name))
            continue
        shapes = np.array([run.shape for run in runs], np.int64)
        varies = (shapes != shapes[0]).any(0)
        if node.op_type in _RESHAPES and varies.sum() <= 1 and shapes.all():
            # A chain of reshapes needs only its last link.
            origin[name] = origin.get(node.input[0], node.input[0])
            graph.initializer.append(numpy_helper.from_array(np.where(varies, -1, shapes[0]), f"{name}/shape"))
            same = [run.shape for run in values.get(origin[name], [])] == [run.shape for run in runs]
            kind, inputs = ("Identity", [origin[name]]) if same else ("Reshape", [origin[name], f"{name}/shape"])
            node = helper.make_node(kind, inputs, [name], node.name)
        kept.append(node)

    needed, nodes = {output.name for output in graph.output}, []
    for node in reversed(kept):
        if needed.intersection(node.output):
            needed.update(node.input)
            nodes.append(node)
    constants = [tensor for tensor in graph.initializer if tensor.name in needed]
    simple = helper.make_graph(nodes[::-1], "taer", graph.input, graph.output, constants)
    return helper.make_model(simple, ir_version=proto.ir_version, opset_imports=proto.opset_import)


def _probe(proto: onnx.ModelProto, free_steps: dict[str, int]) -> dict[str, list[np.ndarray]]:
    """The first output of every node, at each probed length."""
    exposed = onnx.ModelProto()
    exposed.CopyFrom(proto)
    names = [node.output[0] for node in proto.graph.node]
    del exposed.graph.output[:]
    exposed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    options = ort.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = ort.InferenceSession(exposed.SerializeToString(), options, ["CPUExecutionProvider"])

    def zeros(entry: onnx.ValueInfoProto, steps: int) -> np.ndarray:
        tensor = entry.type.tensor_type
        shape = [dim.dim_value or steps * free_steps[entry.name] for dim in tensor.shape.dim]
        return np.zeros(shape, helper.tensor_dtype_to_np_dtype(tensor.elem_type))

    runs = [
        session.run(names, {entry.name: zeros(entry, steps) for entry in proto.graph.input}) for steps in PROBE_STEPS
    ]
    return {name: [run[number] for run in runs] for number, name in enumerate(names)}
