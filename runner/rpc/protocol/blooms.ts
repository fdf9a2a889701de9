import type { Hex } from "viem";

/** Whether a bloom shows some logs. Chains that keep no bloom fill it with zeros or with ones. */
export function isInformative(bloom: unknown): bloom is Hex {
  return typeof bloom === "string" && /^0x(?!0*$|f*$)[0-9a-f]+$/i.test(bloom);
}
