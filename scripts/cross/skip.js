// Preloaded into `deno test`, which has no flag to leave tests out by name.

const pattern = RegExp(Deno.env.get("FERMATA_CROSS_SKIP"));
const register = Deno.test;

Deno.test = Object.assign((first, ...rest) => {
  const name = first.name ?? first;
  return pattern.test(name) ? register.ignore(name, () => {}) : register(first, ...rest);
}, register);
