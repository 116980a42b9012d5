import { execFileSync } from "node:child_process";
import { fixture } from "./support";

export default function writeFixtures(): void {
  execFileSync("python", ["tests/fixtures.py", fixture("")], { stdio: "inherit" });
}
