/** The page's side of the worker. */

import { proxy, releaseProxy, transfer, wrap, type Remote } from "comlink";
import type { Service } from "./worker";

const graphFiles = import.meta.glob<string>("../generated/order?.onnx", {
  query: "?url",
  import: "default",
  eager: true,
});
const graphUrls = Object.keys(graphFiles)
  .sort()
  .map((name) => new URL(graphFiles[name]!, location.href).href);
let service: Remote<Service>;

export const highestOrder = graphUrls.length - 1;

/** Returns the model's rate. After a failure it may be called again, and starts a new worker. */
export async function startEngine(): Promise<number> {
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
  service = wrap<Service>(worker);
  try {
    return await new Promise((resolve, reject) => {
      worker.onerror = () => reject(new Error("The model could not be loaded. Check the connection."));
      service.facts(graphUrls[highestOrder]!).then((facts) => resolve(facts.sampleRate), reject);
    });
  } catch (error) {
    worker.terminate(); // ONNX Runtime never tries to load its code twice
    throw error;
  }
}

export async function loadOrder(order: number): Promise<void> {
  await service.facts(graphUrls[order]!);
}

/** Each channel on its own, a second at a time. `onProgress` is given 0 to 1. */
export async function clean(
  noisy: AudioBuffer,
  order: number,
  signal: AbortSignal,
  onProgress: (share: number) => void,
): Promise<AudioBuffer> {
  const { length, numberOfChannels, sampleRate } = noisy;
  const audio = new AudioBuffer({ length, numberOfChannels, sampleRate });
  const stream = await service.stream(graphUrls[order]!);
  try {
    for (let channel = 0; channel < numberOfChannels; channel++) {
      const input = noisy.getChannelData(channel);
      const output = audio.getChannelData(channel);
      let written = 0;
      for (let start = 0; start < length; start += sampleRate) {
        const block = await stream.process(input.slice(start, start + sampleRate));
        signal.throwIfAborted();
        output.set(block, written);
        written += block.length;
        onProgress((channel + written / length) / numberOfChannels);
      }
      output.set(await stream.flush(), written);
    }
    return audio;
  } finally {
    stream[releaseProxy]();
  }
}

/** Once `loadOrder` has succeeded. */
export function chooseLiveOrder(order: number): void {
  void service.chooseLiveModel(graphUrls[order]!);
}

/** Join the audio thread to the worker directly, so that a busy page cannot interrupt the sound. */
export function serveLive(relay: AudioWorkletNode, onFailure: (error: unknown) => void): void {
  const { port1, port2 } = new MessageChannel();
  void service.serveLive(transfer(port1, [port1]), proxy(onFailure));
  relay.port.postMessage(port2, [port2]);
}
