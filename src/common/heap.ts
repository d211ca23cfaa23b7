interface Node<Item> {
  readonly item: Item;
  key: number;
  tieKey: number;
  position: number;
}

/** A min-heap whose items can be re-keyed or removed in logarithmic time. */
export class Heap<Item> {
  readonly #nodes: Node<Item>[] = [];
  readonly #nodeOf = new Map<Item, Node<Item>>();

  get size(): number {
    return this.#nodes.length;
  }

  get least(): Item | undefined {
    return this.#nodes[0]?.item;
  }

  /** Infinity when the heap is empty. */
  get leastKey(): number {
    return this.#nodes[0]?.key ?? Infinity;
  }

  /** The `count` least items, in order. */
  leastOf(count: number): Item[] {
    const items: Item[] = [];
    const edge = this.#nodes.slice(0, 1);
    for (let node; items.length < count && (node = edge.pop());) {
      items.push(node.item);
      edge.push(...this.#nodes.slice(2 * node.position + 1, 2 * node.position + 3));
      edge.sort((a, b) => (precedes(a, b) ? 1 : -1));
    }
    return items;
  }

  /** In no order. It goes on to those that are added meanwhile. */
  items(): Iterator<Item> {
    return this.#nodeOf.keys();
  }

  has(item: Item): boolean {
    return this.#nodeOf.has(item);
  }

  keyOf(item: Item): number | undefined {
    return this.#nodeOf.get(item)?.key;
  }

  /** Adds an item or changes its key. Equal keys are ordered by `tieKey`. */
  set(item: Item, key: number, tieKey = 0): void {
    let node = this.#nodeOf.get(item);
    if (node) {
      node.key = key;
      node.tieKey = tieKey;
    } else {
      node = { item, key, tieKey, position: this.#nodes.length };
      this.#nodes.push(node);
      this.#nodeOf.set(item, node);
    }
    this.#settle(node);
  }

  delete(item: Item): void {
    const node = this.#nodeOf.get(item);
    if (!node) return;
    this.#nodeOf.delete(item);
    const last = this.#nodes.pop()!;
    if (last === node) return;
    last.position = node.position;
    this.#settle(last);
  }

  /** Multiplies every key by a positive factor, which keeps their order. */
  scale(factor: number): void {
    for (const node of this.#nodes) node.key *= factor;
  }

  #settle(node: Node<Item>): void {
    const nodes = this.#nodes;
    let at = node.position;
    while (at > 0 && precedes(node, nodes[(at - 1) >> 1]!)) at = this.#pull((at - 1) >> 1, at);
    for (let child = 2 * at + 1; child < nodes.length; child = 2 * at + 1) {
      if (child + 1 < nodes.length && precedes(nodes[child + 1]!, nodes[child]!)) child++;
      if (!precedes(nodes[child]!, node)) break;
      at = this.#pull(child, at);
    }
    nodes[at] = node;
    node.position = at;
  }

  #pull(from: number, to: number): number {
    const moved = this.#nodes[from]!;
    this.#nodes[to] = moved;
    moved.position = to;
    return from;
  }
}

function precedes(a: Node<unknown>, b: Node<unknown>): boolean {
  return a.key < b.key || (a.key === b.key && a.tieKey < b.tieKey);
}
