import { setText } from './dom.js';
import { counted } from './format.js';

/** In the demo, the figures on a page are not all its visitor's doing. */
export function showSimulated({ simulatedSeeks }: { simulatedSeeks?: number }): void {
  const seeks = counted(simulatedSeeks ?? 0, 'seek');
  setText(
    '#simulated',
    simulatedSeeks
      ? `This is the demo: ${seeks} here came from its simulated viewers, whose waits are not counted.`
      : '',
  );
}
