/** The C library of native/, as WebAssembly. It runs a `.taer` file from `taer export`, and needs no DOM. */

const FLOAT_BYTES = 4;
const BLOCK = 4096; // samples of a channel in one call of the library
const ALL_ORDERS = -1;
const LARGEST_SAMPLE = 1e12; // the library takes larger ones as zero

/** See native/include/taer.h. Pointers are numbers. */
interface Library {
  memory: WebAssembly.Memory;
  malloc(bytes: number): number;
  free(pointer: number): void;
  taer_status_text(status: number): number;
  taer_model_from_bytes(bytes: number, size: number, model: number): number;
  taer_model_order(model: number): number;
  taer_stream_create(model: number, rate: number, channels: number, order: number, stream: number): number;
  taer_stream_free(stream: number): void;
  taer_process(stream: number, input: number, output: number, length: number): void;
  taer_delay(stream: number): number;
  taer_reset(stream: number): void;
  taer_speech_probability(stream: number): number;
}

type Samples = Float32Array<ArrayBuffer>;

function allocate(library: Library, bytes: number): number {
  const pointer = library.malloc(bytes);
  if (!pointer) throw new Error("the memory ran out; release the streams that have ended");
  return pointer;
}

/** Call a function that returns a status, and gives its object through a pointer. */
function create(library: Library, call: (result: number) => number): number {
  const result = allocate(library, 4);
  const status = call(result);
  const object = new DataView(library.memory.buffer).getUint32(result, true);
  library.free(result);
  if (!status) return object;
  const text = new Uint8Array(library.memory.buffer, library.taer_status_text(status));
  throw new Error(new TextDecoder().decode(text.subarray(0, text.indexOf(0))));
}

/** One loaded model. It serves any number of streams. */
export class Core {
  private constructor(
    private readonly library: Library,
    private readonly model: number,
  ) {}

  /** `code` is core.wasm. */
  static async load(code: ArrayBuffer, weights: ArrayBuffer): Promise<Core> {
    const library = (await WebAssembly.instantiate(code)).instance.exports as unknown as Library;
    const bytes = allocate(library, weights.byteLength);
    new Uint8Array(library.memory.buffer, bytes).set(new Uint8Array(weights));
    const model = create(library, (result) => library.taer_model_from_bytes(bytes, weights.byteLength, result));
    library.free(bytes);
    return new Core(library, model);
  }

  /** The highest order of its series that does not look ahead. The next one, if it has one, is 20 ms later. */
  get order(): number {
    return this.library.taer_model_order(this.model);
  }

  stream(rate: number, channels = 1, order = ALL_ORDERS): Stream {
    const { library, model } = this;
    const handle = create(library, (result) => library.taer_stream_create(model, rate, channels, order, result));
    return new Stream(library, handle, channels);
  }
}

/** Cleans one signal. Joined, its outputs are aligned with the input and as long, whatever the block sizes. */
class Stream {
  /** How many NaN or infinite samples were taken as zero. */
  damagedSamples = 0;
  private readonly room: number;
  private readonly delay: number;
  private early: number; // samples still to come from before the start

  constructor(
    private readonly library: Library,
    private handle: number,
    private readonly channels: number,
  ) {
    this.room = allocate(library, FLOAT_BYTES * BLOCK * channels);
    this.early = this.delay = library.taer_delay(handle);
  }

  /** Of the latest frame, from 0 to 1. -1 if the model has no detector. */
  get speechProbability(): number {
    return this.library.taer_speech_probability(this.open());
  }

  /** A block for each channel, of any one length -> the output that is ready, which may be none. */
  process(blocks: Float32Array[]): Samples[] {
    const length = blocks[0]?.length ?? 0;
    const fits = (block: unknown): boolean => block instanceof Float32Array && block.length === length;
    if (blocks.length !== this.channels || !blocks.every(fits)) {
      throw new TypeError(`give a list of ${this.channels} Float32Array(s) of one length, one for each channel`);
    }
    const outputs = blocks.map(() => new Float32Array(length));
    for (let start = 0; start < length; start += BLOCK) {
      const part = (block: Float32Array): Float32Array => block.subarray(start, start + BLOCK);
      this.run(blocks.map(part), outputs.map(part));
    }
    const dropped = Math.min(this.early, length);
    this.early -= dropped;
    return outputs.map((output) => output.slice(dropped));
  }

  /** End the signal: return what is still held, and start a new one. */
  flush(): Samples[] {
    const rest = this.process(Array(this.channels).fill(new Float32Array(this.delay)));
    this.library.taer_reset(this.handle);
    this.early = this.delay;
    return rest;
  }

  /** Free the stream's memory, which the garbage collector does not see. */
  release(): void {
    if (!this.handle) return;
    this.library.taer_stream_free(this.handle);
    this.library.free(this.room);
    this.handle = 0;
  }

  private open(): number {
    if (!this.handle) throw new Error("this stream was released; start another");
    return this.handle;
  }

  private run(inputs: Float32Array[], outputs: Float32Array[]): void {
    const { channels, room } = this;
    const handle = this.open();
    const length = inputs[0]!.length;
    const interleaved = new Float32Array(this.library.memory.buffer, room, length * channels);
    inputs.forEach((input, channel) => {
      for (let i = 0; i < length; i++) {
        interleaved[i * channels + channel] = input[i]!;
        if (!(Math.abs(input[i]!) < LARGEST_SAMPLE)) this.damagedSamples += 1;
      }
    });
    this.library.taer_process(handle, room, room, length);
    outputs.forEach((output, channel) => {
      for (let i = 0; i < length; i++) output[i] = interleaved[i * channels + channel]!;
    });
  }
}

export type { Stream };
