import type { Look } from '../settings/look.ts';

type Colour = readonly number[];

/** Where black and white text have the same contrast; either then has more than WCAG's 4.5. */
const MIDDLE_LUMINANCE = 0.179;
/** Bright enough to stand out on the dark card. */
const LEAST_DARK_MODE_LUMINANCE = 0.36;

/** The CSS that applies `AccentColor`, with text on it that can be read. */
export function themeOf({ accent, darkAccent }: Look): string {
  const light = channelsOf(accent);
  const dark = darkAccent === undefined ? lightened(light) : channelsOf(darkAccent);
  return `\n${variablesFor(light)}\n@media (prefers-color-scheme: dark) { ${variablesFor(dark)} }\n`;
}

function variablesFor(colour: Colour): string {
  return `:root { --accent: rgb(${colour.join(' ')}); --on-accent: ${luminanceOf(colour) > MIDDLE_LUMINANCE ? '#000' : '#fff'}; }`;
}

function channelsOf(hex: string): Colour {
  return [...Buffer.from(hex.slice(1), 'hex')];
}

function lightened(colour: Colour): Colour {
  if (luminanceOf(colour) >= LEAST_DARK_MODE_LUMINANCE) return colour;
  return lightened(colour.map((channel) => Math.min(255, Math.round(channel * 1.06 + 2))));
}

function luminanceOf(colour: Colour): number {
  const [red = 0, green = 0, blue = 0] = colour.map((channel) =>
    channel <= 10 ? channel / 255 / 12.92 : ((channel / 255 + 0.055) / 1.055) ** 2.4,
  );
  return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
}
