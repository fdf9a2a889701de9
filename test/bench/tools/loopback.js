// Loaded into Envio, whose metrics server has no setting for its host and would otherwise listen
// on every interface.

import { Server } from "node:net";

const { listen } = Server.prototype;
Server.prototype.listen = function (port, ...rest) {
  const hostless = typeof port === "number" && typeof rest[0] !== "string";
  return listen.call(this, port, ...(hostless ? ["127.0.0.1"] : []), ...rest);
};
