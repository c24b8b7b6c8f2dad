// A Worker of the soak. It works until it is terminated, or closes itself with work under way.

import { loadJobs, setStackAllocator } from "../../mod.ts";
import { Load } from "./load.ts";

self.onmessage = ({ data }) => {
  if (data.hasFlakyStacks) {
    const { flaky_alloc, flaky_free } = loadJobs(data.flakyPath, ["flaky_alloc", "flaky_free"]);
    setStackAllocator({ alloc: flaky_alloc, free: flaky_free });
  }
  const load = new Load(data);
  load.runFor(Infinity);
  setInterval(() => {
    self.postMessage(load.counts);
    load.counts = {};
    if (Date.now() > data.closeAt) self.close();
  }, 100);
};
