/** The page's side of the worker. */

import { proxy, releaseProxy, transfer, wrap, type Remote } from "comlink";
import { order, rate } from "../generated/model.json";
import weightsUrl from "../generated/weights.taer?url";
import codeUrl from "./core.wasm?url";
import { fetchBytes, unlessStalled } from "./network";
import type { Service } from "./worker";

let service: Remote<Service>;

export const highestOrder = order;

/** Returns the model's rate. After a failure it may be called again, and starts a new worker. */
export async function startEngine(): Promise<number> {
  const worker = new Worker(new URL("./worker.ts", import.meta.url), { type: "module" });
  service = wrap<Service>(worker);
  const failure = new Promise((resolve) => (worker.onerror = resolve));
  try {
    const [code, weights] = await Promise.all([fetchBytes(codeUrl), fetchBytes(weightsUrl)]);
    await unlessStalled(Promise.race([service.load(code, weights), failure.then((event) => Promise.reject(event))]));
    return rate;
  } catch (error) {
    worker.terminate();
    console.error(error);
    throw new Error("The model could not be loaded. Check the connection.");
  }
}

/** A second at a time. `onProgress` is given 0 to 1. */
export async function clean(
  noisy: AudioBuffer,
  order: number,
  signal: AbortSignal,
  onProgress: (share: number) => void,
): Promise<AudioBuffer> {
  const { length, numberOfChannels, sampleRate } = noisy;
  const audio = new AudioBuffer({ length, numberOfChannels, sampleRate });
  const inputs = Array.from({ length: numberOfChannels }, (_, channel) => noisy.getChannelData(channel));
  let written = 0;
  const write = (blocks: Float32Array[]): void => {
    blocks.forEach((block, channel) => audio.getChannelData(channel).set(block, written));
    written += blocks[0]!.length;
  };
  const stream = await service.stream(numberOfChannels, order);
  try {
    for (let start = 0; start < length; start += sampleRate) {
      write(await stream.process(inputs.map((input) => input.slice(start, start + sampleRate))));
      signal.throwIfAborted();
      onProgress(written / length);
    }
    write(await stream.flush());
    return audio;
  } finally {
    void stream.release();
    stream[releaseProxy]();
  }
}

export function chooseLiveOrder(order: number): void {
  void service.chooseLiveOrder(order);
}

/** Join the audio thread to the worker directly, so that a busy page cannot interrupt the sound. */
export function serveLive(relay: AudioWorkletNode, onFailure: (error: unknown) => void): void {
  const { port1, port2 } = new MessageChannel();
  void service.serveLive(transfer(port1, [port1]), proxy(onFailure));
  relay.port.postMessage(port2, [port2]);
}
