import type { Resource } from '../gateway/resources.ts';
import { StartError } from '../gateway/resources.ts';
import { messageOf, quote } from '../text.ts';
import type { PluginContext } from './plugins.ts';
import { supervise } from './supervise.ts';

/** A plugin's `start`, and what it returned to undo it. */
export class StartedPlugin implements Resource {
  private undo: unknown;
  private readonly context: PluginContext;

  constructor(context: PluginContext) {
    this.context = context;
  }

  async open(): Promise<void> {
    const { context } = this;
    const { plugin, log } = context;
    try {
      this.undo = await supervise({ label: `the plugin ${quote(plugin.name)}`, context }, () =>
        plugin.definition.start?.({ options: context.viewOf(undefined).options, log }),
      );
    } catch (error) {
      throw new StartError(`At start, ${messageOf(error)}`);
    }
  }

  stop(): void {
    const { undo } = this;
    this.undo = undefined;
    if (typeof undo !== 'function') return;
    (async () => undo())().catch((error) =>
      this.context.log.error('A plugin failed as it stopped', { cause: messageOf(error) }),
    );
  }
}
