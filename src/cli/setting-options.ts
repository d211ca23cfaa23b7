import { Option, type Command } from 'commander';
import {
  SETTINGS,
  usageOf,
  variableOf,
  type Setting,
  type SettingName,
} from '../config/settings.js';

/** Gathers the values of a flag that may be repeated. */
export function collect(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

/** Gives a command a flag and an environment variable for each of these settings. */
export function addSettings(
  command: Command,
  names: readonly SettingName[] = Object.keys(SETTINGS) as SettingName[],
  fallbacks: Partial<Record<SettingName, string>> = {},
): Command {
  for (const name of names) {
    const setting: Setting = SETTINGS[name];
    const fallback = fallbacks[name] ?? setting.fallback;
    // The default is only shown here. Applying it would hide what a config file says.
    const help = fallback ? `${setting.help} (default: ${fallback})` : setting.help;
    const option = new Option(usageOf(name, setting), help);
    if (setting.isList) option.argParser(collect);
    // commander would take any value of a variable, even "no", for a yes.
    if (setting.placeholder) option.env(variableOf(name));
    else option.default(process.env[variableOf(name)] || undefined, variableOf(name));
    command.addOption(option);
  }
  return command;
}
