import { defineConfig } from "vite";

export default defineConfig({
  base: "./", // so that the page works in any folder of a site
  worker: { format: "es" },
  preview: { host: "127.0.0.1" },
});
