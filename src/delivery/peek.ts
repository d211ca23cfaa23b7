/** A body's first chunk, and the body with that chunk still in it. */
export async function peek(
  body: AsyncIterable<Buffer>,
): Promise<{ first: Buffer | undefined; all: AsyncIterable<Buffer> }> {
  const rest = body[Symbol.asyncIterator]();
  const first = (await rest.next()).value as Buffer | undefined;
  async function* all(): AsyncGenerator<Buffer> {
    if (first) yield first;
    yield* { [Symbol.asyncIterator]: () => rest };
  }
  return { first, all: all() };
}
