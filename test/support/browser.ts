import axe from 'axe-core';
import { chromium } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { requireTool } from './tools.ts';

const PHONE = { width: 360, height: 740 };

/** A Chromium page. It records what the page's policy blocks, and every host that it asks. */
export async function browserPage(context) {
  const browser = await chromium.launch({ executablePath: requireTool(context, 'chromium'), args: ['--disable-quic'] });
  onTestFinished(() => browser.close());
  const page = await browser.newPage({ viewport: PHONE });
  const seen = { blocked: [], hosts: new Set() };
  page.on('console', (message) => /Content Security Policy/i.test(message.text()) && seen.blocked.push(message.text()));
  page.on('request', (request) => seen.hosts.add(new URL(request.url()).hostname));
  return Object.assign(page, { seen });
}

/** The page has this heading, fits a phone, and axe-core finds nothing in it, light or dark. */
export async function expectSoundPage(page, heading) {
  await page.getByRole('heading', { name: heading, exact: true }).waitFor();
  await page.waitForLoadState();
  await page.evaluate(axe.source);
  for (const colorScheme of ['light', 'dark']) {
    await page.emulateMedia({ colorScheme });
    const { violations } = await page.evaluate('axe.run({ preload: false, iframes: false })');
    expect(violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`)).toEqual([]);
  }
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(PHONE.width);
  expect(page.seen.blocked).toEqual([]);
}

export async function fillSignIn(page, username, password) {
  await page.getByLabel('Username').fill(username);
  await page.getByLabel('Password').fill(password);
  await page.keyboard.press('Enter');
}
