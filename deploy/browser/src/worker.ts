/** The thread that runs the model, for files and for the microphone. */

import { expose, proxy, type ProxyMarked } from "comlink";
import { Model, type Facts, type Stream } from "./enhancer";

const models = new Map<string, Promise<Model>>();
let live: { url: string; stream: Stream } | undefined;
let wantedLiveUrl = "";

async function download(url: string): Promise<Model> {
  try {
    const response = await fetch(url);
    if (!response.ok) throw new Error(`HTTP status ${response.status}`);
    return await Model.load(await response.arrayBuffer());
  } catch (error) {
    models.delete(url); // so that the next request tries again
    console.error(error);
    throw new Error("The model could not be loaded. Check the connection.");
  }
}

function model(url: string): Promise<Model> {
  const loading = models.get(url) ?? download(url);
  models.set(url, loading);
  return loading;
}

/** A change of model ends one stream and starts another, so the output stays aligned with the input. */
async function cleanLive(block: Float32Array): Promise<Float32Array[]> {
  const url = wantedLiveUrl;
  const outputs: Float32Array[] = [];
  if (live?.url !== url) {
    if (live) outputs.push(await live.stream.flush());
    live = { url, stream: (await model(url)).stream() };
  }
  outputs.push(await live.stream.process(block));
  return outputs;
}

const service = {
  async facts(url: string): Promise<Facts> {
    return (await model(url)).facts;
  },

  async stream(url: string): Promise<Stream & ProxyMarked> {
    return proxy((await model(url)).stream());
  },

  chooseLiveModel(url: string): void {
    wantedLiveUrl = url;
  },

  /** Answer each block from the audio thread with the output that is ready. */
  serveLive(port: MessagePort, onFailure: (error: unknown) => void): void {
    live = undefined;
    port.onmessage = ({ data }) => cleanLive(data).then((outputs) => port.postMessage(outputs), onFailure);
  },
};

export type Service = typeof service;
expose(service);
