/** Returns a function that runs tasks in order of arrival, at most `size` at once. */
export function createTurns(size: number) {
  const waiting: (() => void)[] = [];
  let free = size;

  return async <Result>(task: () => Promise<Result>): Promise<Result> => {
    if (free > 0) free--;
    else await new Promise<void>((resolve) => waiting.push(resolve));
    try {
      return await task();
    } finally {
      const next = waiting.shift();
      if (next) next();
      else free++;
    }
  };
}
