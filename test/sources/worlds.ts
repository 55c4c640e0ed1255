export const SEED = Number(process.env.PROOF_SEED ?? 5);

/** How many random worlds a proof runs: few without a service, to be quick, and more on a real server. */
export const WORLDS = {
  few: Number(process.env.PROOF_WORLDS ?? 6),
  many: Number(process.env.PROOF_WORLDS ?? 24),
};
