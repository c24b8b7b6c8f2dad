// Preloaded into every Bun under Wine 8, where its rmSync fails with EFAULT.

const fs = require("node:fs");
const { join } = require("node:path");

fs.rmSync = function remove(path, { force } = {}) {
  if (force && !fs.existsSync(path)) return;
  if (!fs.lstatSync(path).isDirectory()) return fs.unlinkSync(path);
  for (const name of fs.readdirSync(path)) remove(join(path, name));
  fs.rmdirSync(path);
};
