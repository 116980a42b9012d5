/** The thread that runs the model, for files and for the microphone. */

import { expose, proxy, type ProxyMarked } from "comlink";
import { rate } from "../generated/model.json";
import { Core, type Stream } from "./core";

let core: Core;
let live: { order: number; stream: Stream } | undefined;
let wantedLiveOrder = 0;

/** Returns what the live stream still held. */
function endLive(): Float32Array[] {
  const rest = live?.stream.flush() ?? [];
  live?.stream.release();
  live = undefined;
  return rest;
}

/** A change of order ends one stream and starts another, so the output stays aligned with the input. */
async function cleanLive(block: Float32Array): Promise<Float32Array[]> {
  const rest = live?.order === wantedLiveOrder ? [] : endLive();
  live ??= { order: wantedLiveOrder, stream: core.stream(rate, 1, wantedLiveOrder) };
  return [...rest, ...live.stream.process([block])];
}

const service = {
  async load(code: ArrayBuffer, weights: ArrayBuffer): Promise<void> {
    core = await Core.load(code, weights);
  },

  stream(channels: number, order: number): Stream & ProxyMarked {
    return proxy(core.stream(rate, channels, order));
  },

  chooseLiveOrder(order: number): void {
    wantedLiveOrder = Math.min(order, core.order); // live sound does not wait for the order that looks ahead
  },

  /** Answer each block from the audio thread with the output that is ready. */
  serveLive(port: MessagePort, onFailure: (error: unknown) => void): void {
    endLive();
    port.onmessage = ({ data }) => cleanLive(data).then((outputs) => port.postMessage(outputs), onFailure);
  },
};

export type Service = typeof service;
expose(service);
