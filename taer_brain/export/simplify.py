"""Takes the shape arithmetic out of a traced graph. Live, a node's overhead costs more than its work.

onnxslim does as well, but takes over a minute on TaEr, and model folders are exported on each load. This runs
the graph at a few sizes and sees which values change. The exporter's check, at other sizes, guards the result.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import onnx
import onnxruntime as ort
from onnx import helper, numpy_helper

_RESHAPES = ("Reshape", "Squeeze", "Unsqueeze", "Flatten")

Feed = Mapping[str, np.ndarray]
Runs = Sequence[np.ndarray]  # one tensor's value for each feed


def simplify(proto: onnx.ModelProto, feeds: Sequence[Feed]) -> onnx.ModelProto:
    graph, values = proto.graph, _probe(proto, feeds)
    origin: dict[str, str] = {}  # of each reshaped tensor: a chain of reshapes needs only its last link
    varying = {entry.name for entry in graph.input}  # tensors that depend on an input's values
    constants, kept = {tensor.name for tensor in graph.initializer}, []
    for node in graph.node:
        name, runs = node.output[0], values[node.output[0]]
        if node.op_type != "Shape" and varying.intersection(node.input):
            varying.update(node.output)
        if node.op_type == "Constant" or (name not in varying and len(node.output) == 1 and _fixed_size(runs)):
            graph.initializer.append(numpy_helper.from_array(runs[0], name))
            continue
        if node.op_type == "Cast" and node.input[0] in values and values[node.input[0]][0].dtype == runs[0].dtype:
            node = helper.make_node("Identity", node.input, [name], node.name)
        if node.op_type in _RESHAPES and node.input[0] in constants and len(set(_shapes(runs))) == 1:
            constants.add(name)
            graph.initializer.append(numpy_helper.from_array(runs[0], name))
            continue
        if node.op_type in _RESHAPES:
            source = origin.get(node.input[0], node.input[0])
            if _shapes(values.get(source, [])) == _shapes(runs):
                origin[name] = source
                node = helper.make_node("Identity", [source], [name], node.name)
            elif (shape := _constant_shape(values.get(source, []), runs)) is not None:
                origin[name] = source
                graph.initializer.append(numpy_helper.from_array(shape, f"{name}/shape"))
                node = helper.make_node("Reshape", [source, f"{name}/shape"], [name], node.name)
        kept.append(node)
    return _pruned(proto, _without_identities(kept, {output.name for output in graph.output}))


def _without_identities(nodes: Sequence[onnx.NodeProto], outputs: set[str]) -> list[onnx.NodeProto]:
    """ONNX Runtime drops them too, but on each load. A branch's own graph may name one, and then all stay."""
    if any(attribute.HasField("g") for node in nodes for attribute in node.attribute):
        return list(nodes)
    same: dict[str, str] = {}
    for node in nodes:
        node.input[:] = [same.get(name, name) for name in node.input]
        if node.op_type == "Identity" and node.output[0] not in outputs:
            same[node.output[0]] = node.input[0]
    return [node for node in nodes if node.output[0] not in same]


def _fixed_size(runs: Runs) -> bool:
    return runs[0].dtype == np.int64 and all(np.array_equal(runs[0], run) for run in runs)


def _shapes(runs: Runs) -> list[tuple[int, ...]]:
    return [run.shape for run in runs]


def _constant_shape(before: Runs, after: Runs) -> np.ndarray | None:
    """A shape for `Reshape` that holds in all runs, in which 0 keeps an axis and -1 takes what is left."""
    sizes = np.array(_shapes(after), np.int64)
    if not sizes.all():
        return None
    shape = sizes[0].copy()
    for axis in np.flatnonzero((sizes != sizes[0]).any(0)):
        source_sizes = [run.shape[axis] for run in before if axis < run.ndim]
        shape[axis] = 0 if source_sizes == sizes[:, axis].tolist() else -1
    return shape if (shape == -1).sum() <= 1 else None


def _pruned(proto: onnx.ModelProto, nodes: Sequence[onnx.NodeProto]) -> onnx.ModelProto:
    """A model of those nodes, and those constants, that an output needs."""
    graph = proto.graph
    needed, kept = {output.name for output in graph.output}, []
    for node in reversed(nodes):
        if needed.intersection(node.output):
            needed.update(node.input)
            kept.append(node)
    constants = [tensor for tensor in graph.initializer if tensor.name in needed]
    simple = helper.make_graph(kept[::-1], "taer", graph.input, graph.output, constants)
    return helper.make_model(simple, ir_version=proto.ir_version, opset_imports=proto.opset_import)


def _probe(proto: onnx.ModelProto, feeds: Sequence[Feed]) -> dict[str, Runs]:
    """The inputs, and every node's outputs, for each feed."""
    exposed = onnx.ModelProto()
    exposed.CopyFrom(proto)
    names = [name for node in proto.graph.node for name in node.output]
    del exposed.graph.output[:]
    exposed.graph.output.extend(onnx.ValueInfoProto(name=name) for name in names)
    options = ort.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    options.graph_optimization_level = ort.GraphOptimizationLevel.ORT_DISABLE_ALL
    session = ort.InferenceSession(exposed.SerializeToString(), options, ["CPUExecutionProvider"])
    runs = [{**feed, **dict(zip(names, session.run(names, feed), strict=True))} for feed in feeds]
    return {name: [run[name] for run in runs] for name in runs[0]}
