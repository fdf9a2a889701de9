import { expect, onTestFinished, test, vi } from "vitest";
import { openCourier } from "../../../runner/work/webhooks.ts";
import { secret, startReceiver } from "../../support/feeds.ts";

type Answer = Parameters<typeof startReceiver>[0] & {};

/** Posts one delivery under a clock that only the test moves. Resolves once it has arrived. */
async function post(answer: Answer) {
  const arrived = Promise.withResolvers<void>();
  const { url } = await startReceiver((response, request) => {
    arrived.resolve();
    return answer(response, request);
  });
  const courier = openCourier({}, new AbortController().signal);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  onTestFinished(() => {
    vi.useRealTimers();
    courier.close();
  });
  const outcome = courier.post({ id: "msg_1", body: '{"events":[]}', url, secret, headers: null });
  await arrived.promise;
  return { outcome };
}

const timedOut = { message: "no answer within 15 seconds" };

test("a receiver has 15 seconds to answer", async () => {
  let answer = () => {};
  const slow = await post((response) => {
    answer = () => response.end();
  });
  vi.advanceTimersByTime(14_999);
  answer();
  expect(await slow.outcome).toBeUndefined();

  const silent = await post(() => undefined);
  vi.advanceTimersByTime(15_000);
  expect(await silent.outcome).toEqual(timedOut);
});

test("a receiver that switches protocols does not keep a delivery for ever", async () => {
  const closed = Promise.withResolvers<void>();
  const { outcome } = await post(({ socket }) => {
    socket?.on("close", () => closed.resolve());
    socket?.write("HTTP/1.1 101 Switching\r\nConnection: upgrade\r\nUpgrade: websocket\r\n\r\n");
  });
  await closed.promise;
  vi.advanceTimersByTime(15_000);
  expect(await outcome).toHaveProperty("message");
}, 5000);

test.for([
  [200, undefined],
  [410, { status: 410 }],
] as const)("status %i counts, whatever becomes of its body", async ([status, expected]) => {
  const garbled = await post((response) => {
    response.writeHead(status, { "content-encoding": "gzip" }).end("ok");
  });
  expect(await garbled.outcome).toEqual(expected);

  const cut = await post((response) => {
    response.writeHead(status, { "content-length": 9 }).write("ok", () => response.destroy());
  });
  expect(await cut.outcome).toEqual(expected);
});
