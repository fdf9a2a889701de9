import { type Endpoint, isPortal, lacksMethod } from "../endpoints/endpoint.ts";
import { isBroken } from "../endpoints/health.ts";
import { compareHeads, meetEndpoints } from "../endpoints/probe.ts";
import { hasPruned, rank } from "../endpoints/route.ts";
import { createDensities } from "../logs/log-density.ts";
import { readLogs } from "../logs/logs.ts";
import { readPortals } from "../portal/stream.ts";
import { createReplySizes } from "../protocol/methods.ts";
import type { Call, ChainClient } from "../protocol/types.ts";
import { callAll } from "./calls.ts";
import { watchHeads } from "./heads.ts";
import { keepSubscribed } from "./subscribe.ts";

/** `all` gives the chain's endpoints as they are now. */
export function createChainClient(all: () => readonly Endpoint[]): ChainClient {
  const endpoints = () => all().filter((endpoint) => !isPortal(endpoint));
  const sizes = createReplySizes();
  const densityOf = createDensities();
  let hearsHeads = () => false;

  return {
    async call(calls, options) {
      if (calls.some(asksForHead)) {
        await meetEndpoints(endpoints(), options.signal);
        compareHeads(endpoints());
      }
      return callAll({ endpoints, sizes }, calls, options);
    },
    logs: (filter, range, options) =>
      readLogs({ ...options, endpoints, filter, density: densityOf(filter) }, range),
    portal: (query, range, options) =>
      readPortals(
        all().filter(isPortal),
        (calls, options) => callAll({ endpoints, sizes }, calls, options),
        query,
        range,
        options,
      ),
    hasPortal: () => all().some(isPortal),
    supports(method) {
      const usable = endpoints().filter(({ health }) => !isBroken(health));
      return usable.length === 0 || usable.some((endpoint) => !lacksMethod(endpoint, method));
    },
    ableTo(call) {
      const able = endpoints().filter(
        (endpoint) =>
          endpoint.health === "healthy" &&
          !lacksMethod(endpoint, call.method) &&
          !hasPruned(endpoint, call),
      );
      return rank(able, call, {}, {}).map(({ row }) => row.name);
    },

    watchHeads(onHead, signal, onSubscribed) {
      const announce = (header: unknown) => {
        compareHeads(endpoints());
        onHead(header);
      };
      hearsHeads = watchHeads(endpoints, announce, signal, onSubscribed);
    },
    hearsHeads: () => hearsHeads(),
    subscribe: (params, onEvent, signal) =>
      keepSubscribed({
        endpoints,
        params,
        signal,
        onEvent: (event, { row }) => onEvent(event, row.name),
      }),
  };
}

function asksForHead({ method, params }: Call): boolean {
  return (
    method === "eth_blockNumber" || (method === "eth_getBlockByNumber" && params[0] === "latest")
  );
}
