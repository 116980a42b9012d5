/** Streaming speech enhancement with a graph from `taer export`. It needs no DOM, and belongs in a worker. */

import { InferenceSession, Tensor } from "onnxruntime-web";
import { PbfReader } from "pbf";

const FORMAT_VERSION = 2;
const MOST_HOPS_PER_RUN = 64; // longer runs take more memory and are no faster
const LARGEST_SAMPLE = 1e12; // the squares of larger values would overflow

/** One loaded graph. It serves any number of streams. */
export class Model {
  private constructor(
    private readonly session: InferenceSession,
    readonly facts: Facts,
  ) {}

  static async load(graph: ArrayBuffer): Promise<Model> {
    const facts = readFacts(graph);
    return new Model(await InferenceSession.create(graph), facts);
  }

  /** Start a mono signal at `facts.sampleRate`. */
  stream(): Stream {
    return new Stream(this.session, this.facts);
  }

  /** Free the graph's memory. Its streams stop working. */
  release(): Promise<void> {
    return this.session.release();
  }
}

export interface Facts {
  readonly sampleRate: number;
  readonly hopSamples: number;
  readonly delaySamples: number;
  readonly order: number;
}

/** Cleans one signal. Joined, its outputs are aligned with the input and as long, whatever the block sizes. */
class Stream {
  /** How many NaN or infinite samples were taken as zero. */
  damagedSamples = 0;
  private state: Record<string, Tensor> = {};
  private held = new Float32Array(0); // input short of a whole hop
  private given = 0; // samples, since the signal began
  private computed = 0;
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly session: InferenceSession,
    private readonly facts: Facts,
  ) {
    this.reset();
  }

  /** Samples from -1 to 1, of any number -> the output that is ready, which may be none. */
  async process(block: Float32Array): Promise<Float32Array<ArrayBuffer>> {
    if (!(block instanceof Float32Array)) {
      throw new TypeError("a block must be a Float32Array; divide 16-bit samples by 32768");
    }
    const samples = block.map((sample) => this.sound(sample));
    return this.inTurn(() => {
      this.given += samples.length;
      return this.advance(samples);
    });
  }

  /** End the signal: return what is still held, and start a new one. */
  flush(): Promise<Float32Array<ArrayBuffer>> {
    return this.inTurn(async () => {
      const rest = await this.advance(new Float32Array(this.facts.delaySamples + this.facts.hopSamples - 1));
      this.reset();
      return rest;
    });
  }

  /** Each call needs the state of the one before, which the caller may not have awaited. */
  private inTurn<T>(step: () => Promise<T>): Promise<T> {
    const result = this.queue.then(step);
    this.queue = result.catch(() => undefined);
    return result;
  }

  private sound(sample: number): number {
    if (Math.abs(sample) < LARGEST_SAMPLE) return sample;
    this.damagedSamples += 1;
    return 0;
  }

  private async advance(samples: Float32Array): Promise<Float32Array<ArrayBuffer>> {
    const { hopSamples, delaySamples } = this.facts;
    const input = new Float32Array(this.held.length + samples.length);
    input.set(this.held);
    input.set(samples, this.held.length);
    const output = new Float32Array(input.length - (input.length % hopSamples));
    this.held = input.slice(output.length);

    const longestRun = MOST_HOPS_PER_RUN * hopSamples;
    for (let start = 0; start < output.length; start += longestRun) {
      const end = Math.min(start + longestRun, output.length);
      output.set(await this.run(input.subarray(start, end)), start);
    }

    const signalStart = delaySamples - this.computed; // as an index into `output`
    this.computed += output.length;
    return output.slice(Math.max(0, signalStart), signalStart + this.given);
  }

  private async run(hops: Float32Array): Promise<Float32Array> {
    const audio = new Tensor("float32", hops, [hops.length, 1]);
    const outputs = await this.session.run({ audio, ...this.state });
    for (const name of Object.keys(this.state)) this.state[name] = outputs[`next_${name}`]!;
    return outputs["enhanced"]!.data as Float32Array;
  }

  private reset(): void {
    this.held = new Float32Array(0);
    this.given = this.computed = 0;
    for (const input of this.session.inputMetadata) {
      if (input.name === "audio" || !input.isTensor) continue;
      const size = Number(input.shape[0]);
      this.state[input.name] = new Tensor(input.type === "float64" ? new Float64Array(size) : new Float32Array(size));
    }
  }
}

export type { Stream };

function readFacts(graph: ArrayBuffer): Facts {
  const metadata = readMetadata(graph);
  const whole = (key: string): number => {
    const text = metadata.get(key) ?? "";
    if (!/^\d+$/.test(text)) throw new Error("this is not a TaEr graph; make one with `taer export`");
    return Number(text);
  };
  if (whole("taer_format_version") > FORMAT_VERSION) {
    throw new Error("this graph has a newer format than the module reads; upgrade the module");
  }
  if (whole("channels") !== 1) {
    throw new Error(`this graph takes ${whole("channels")} channels; export a mono model`);
  }
  return {
    sampleRate: whole("sample_rate"),
    hopSamples: whole("hop_samples"),
    delaySamples: whole("delay_samples"),
    order: whole("order"),
  };
}

/** ONNX Runtime Web does not give a model's metadata, so they are read from the file. Empty if it is no ONNX file. */
function readMetadata(graph: ArrayBuffer): Map<string, string> {
  const [METADATA_PROPS, KEY, VALUE] = [14, 1, 2]; // field numbers in onnx.proto
  const metadata = new Map<string, string>();
  const reader = new PbfReader(graph);
  try {
    reader.readFields((field) => {
      if (field !== METADATA_PROPS) return;
      const entry = reader.readMessage((part, texts) => texts.set(part, reader.readString()), new Map());
      metadata.set(entry.get(KEY), entry.get(VALUE));
    }, undefined);
  } catch {
    metadata.clear();
  }
  return metadata;
}
