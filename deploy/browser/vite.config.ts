import { defineConfig } from "vite";

export default defineConfig({
  base: "./", // so that the page works in any folder of a site
  resolve: { alias: { "onnxruntime-web": "onnxruntime-web/wasm" } }, // without the GPU code, half the size
  worker: { format: "es" },
  preview: { host: "127.0.0.1" },
});
