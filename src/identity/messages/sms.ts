import { messageOf } from '../../text.ts';
import { fetchAnswer } from '../../transport/fetch-text.ts';
import type { Services } from '../context.ts';

const TIMEOUT = 10_000;

export function canSendSms({ settings, hooks }: Services): boolean {
  return settings.twoFactor.Sms?.Url !== undefined || hooks.has('sendSms');
}

/** False when it could not be handed over. */
export async function sendSms({ settings, hooks, log }: Services, to: string, code: string): Promise<boolean> {
  const message = { to, code, text: `${code} is your ${settings.look.name} code.` };
  const { Url = '', Headers } = settings.twoFactor.Sms ?? {};
  const [plugin] = hooks.all('sendSms');
  try {
    if (plugin !== undefined) await plugin(message);
    else {
      const headers = { ...Headers, 'Content-Type': 'application/json' };
      const { status } = await fetchAnswer(Url, {
        method: 'POST',
        headers,
        body: JSON.stringify(message),
        timeout: TIMEOUT,
      });
      if (status < 200 || status > 299) throw new Error(`the webhook answered ${status}`);
    }
    return true;
  } catch (error) {
    log.error({ cause: messageOf(error).replaceAll(code, '…') }, 'A text message cannot be sent');
    return false;
  }
}
