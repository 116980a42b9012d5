import { defineConfig } from "@playwright/test";
import { CHROMIUM, CHROMIUM_FLAGS } from "./tests/support";

const PORT = 4174;

export default defineConfig({
  globalSetup: "./tests/setup.ts",
  workers: 1,
  reporter: "list",
  timeout: 300_000,
  expect: { timeout: 120_000 },
  use: {
    viewport: { width: 400, height: 300 }, // little to draw
    baseURL: `http://127.0.0.1:${PORT}`,
    launchOptions: { executablePath: CHROMIUM, args: CHROMIUM_FLAGS },
  },
  webServer: { command: `vite preview --port ${PORT} --strictPort`, url: `http://127.0.0.1:${PORT}` },
});
