import { styleText } from 'node:util';
import { printable } from '../text.ts';

export type Paint = (style: 'red' | 'yellow' | 'green' | 'bold' | 'dim', text: string) => string;

/** Colours text for a terminal, and leaves it plain for anything else. */
export function painterFor(stream: NodeJS.WriteStream): Paint {
  const hasColour = stream.isTTY && stream.hasColors();
  return (style, text) => (hasColour ? styleText(style, printable(text), { stream }) : printable(text));
}
