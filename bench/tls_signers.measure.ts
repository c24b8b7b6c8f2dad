// Handshakes whose key is elsewhere: with a signer, or in SoftHSM.

import { missingPackages } from "../scripts/system_packages.ts";
import { makeCertificate } from "../src/tls/mod.ts";
import { report } from "./support/compare.ts";
import * as load from "./tls/load.ts";
import {
  ask,
  compare,
  handshakeRates,
  measure,
  medians,
  open,
  ROUND_MS,
  timed,
} from "./tls/rounds.ts";

const ecdsa = await makeCertificate();
const echo = { side: "Fermata", service: "echo", ...ecdsa } as const;

function hasSoftHsm(): boolean {
  if (missingPackages("softhsm2").length === 0) return true;
  console.error("Skipping a row that needs SoftHSM: apt-get install softhsm2");
  return false;
}

await measure({
  async slowSigner() {
    const signing = (signerDelay: number) => open({ ...echo, signerDelay });
    const [slow, instant] = await medians(
      [await signing(50), await signing(0)],
      ({ connect }) =>
        timed(() => Promise.all(Array.from({ length: 500 }, () => load.shakeHands(connect)))),
      7,
    );
    report({
      work: "500 handshakes at once, the signer taking 50 ms",
      unit: "ms",
      fermata: slow,
      peer: { name: "an instant signer", value: instant },
      target: "at most 100 ms longer",
      met: slow - instant <= 100,
    });
  },

  async token() {
    if (!hasSoftHsm()) return;
    const rates = await handshakeRates([await open({ ...echo, tokenDelay: 0 }), await open(echo)]);
    compare("Full handshakes with a P-256 key in SoftHSM", "/s", "a PEM key", rates, 0.7);
  },

  async slowToken() {
    if (!hasSoftHsm()) return;
    const target = await open({ ...echo, tokenDelay: 50 });
    const shake = () => load.repeatFor(ROUND_MS, () => load.shakeHands(target.connect));
    const [busy, idle] = await medians([shake, () => {}], async (work) => {
      const [delay] = await Promise.all([ask("loopDelay"), work()]);
      return delay;
    });
    report({
      work: "99th-percentile event-loop delay while a token takes 50 ms for each signature",
      unit: "ms",
      fermata: busy,
      peer: { name: "idle", value: idle },
      target: "at most 5 ms longer",
      met: busy - idle <= 5,
    });
  },
});
