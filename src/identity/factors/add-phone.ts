import type { Claimant } from '../browser/admission.ts';
import type { Field, Setback } from '../browser/form-page.ts';
import { formPage, typedIn } from '../browser/form-page.ts';
import { stepTo } from '../browser/next.ts';
import type { Call } from '../context.ts';
import { PHONE } from '../stores/credentials.ts';
import { CODE_FIELD, judgeCode } from './codes.ts';
import { cancelLink, enrolled } from './enrolment.ts';
import { isTextable, sendTextCode, spendTextCode } from './text-codes.ts';

const TITLE = 'Add a phone number';

export async function addPhonePage(call: Call, _: Claimant, setback?: Setback): Promise<Response> {
  const hint = 'Begin with + and your country code.';
  const field: Field = {
    name: 'number',
    label: 'Phone number',
    type: 'tel',
    autocomplete: 'tel',
    value: typedIn(call.env, 'number'),
    hint,
  };
  return formPage(call, {
    title: TITLE,
    forms: [{ button: 'Send a code', fields: [field] }],
    links: [cancelLink(call.env)],
    ...setback,
  });
}

export async function phoneSent(call: Call, claimant: Claimant): Promise<Response> {
  const visit = call.env;
  const { user } = claimant;
  if (visit.form.has('code')) {
    const setback = await judgeCode(visit, user, async (code) => {
      const number = await spendTextCode(visit, claimant, 'enrol', code);
      return number !== undefined && visit.credentials.put(PHONE, user.id, user.id, { number });
    });
    return setback === undefined ? enrolled(call, claimant, PHONE, 'sms') : codePage(call, setback);
  }
  const number = typedIn(visit, 'number')
    .normalize('NFKC')
    .replace(/[\s().-]/g, '');
  const setback = isTextable(visit, number)
    ? await sendTextCode(visit, claimant, 'enrol', number)
    : { error: 'No code can be sent to that number. Check its country code.' };
  return setback === undefined ? codePage(call) : addPhonePage(call, claimant, setback);
}

function codePage(call: Call, setback?: Setback): Response {
  return formPage(call, {
    title: TITLE,
    lead: 'Enter the code from the text message.',
    forms: [{ button: 'Add', fields: [CODE_FIELD] }],
    links: [{ label: 'Use another number', href: stepTo(call.env, 'add-phone') }],
    ...setback,
  });
}
