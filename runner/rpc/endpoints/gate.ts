export type Ticket = Readonly<{ urgent: boolean; bytes: number; signal: AbortSignal }>;

/** Bounds the requests, and the bytes expected, in flight to one endpoint. */
export type Gate = Readonly<{
  /** Resolves to the function that gives the place back. */
  enter(ticket: Ticket): Promise<() => void>;
}>;

const maxBytesInFlight = 48 * 2 ** 20;

/** `room` says how many requests may be in flight in all, and how many of them for history. */
export function createGate(room: () => Readonly<{ total: number; history: number }>): Gate {
  type Waiter = Readonly<{ ticket: Ticket; admit(): void }>;
  const queues = { urgent: new Set<Waiter>(), history: new Set<Waiter>() };
  const inFlight = { total: 0, history: 0, bytes: 0 };

  function fits({ urgent, bytes }: Ticket): boolean {
    const { total, history } = room();
    if (inFlight.total >= total) return false;
    if (urgent || inFlight.history === 0) return true;
    return inFlight.history < history && inFlight.bytes + bytes <= maxBytesInFlight;
  }

  function count({ urgent, bytes }: Ticket, change: number): void {
    inFlight.total += change;
    if (urgent) return;
    inFlight.history += change;
    inFlight.bytes += change * Math.ceil(bytes);
  }

  function admitWaiters(): void {
    for (const queue of [queues.urgent, queues.history]) {
      for (const waiter of queue) {
        if (!fits(waiter.ticket)) return;
        queue.delete(waiter);
        count(waiter.ticket, 1);
        waiter.admit();
      }
    }
  }

  return {
    enter: (ticket) =>
      new Promise((resolve, reject) => {
        ticket.signal.throwIfAborted();
        const queue = ticket.urgent ? queues.urgent : queues.history;
        const abort = () => {
          queue.delete(waiter);
          reject(ticket.signal.reason);
        };
        const admit = () => {
          ticket.signal.removeEventListener("abort", abort);
          resolve(() => {
            count(ticket, -1);
            admitWaiters();
          });
        };
        const waiter = { ticket, admit };
        ticket.signal.addEventListener("abort", abort, { once: true });
        queue.add(waiter);
        admitWaiters();
      }),
  };
}
