import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Call, Visit } from '../context.ts';
import { LONGEST_PASSWORD, LONGEST_USERNAME } from '../passwords/password-checker.ts';
import { csrfToken } from './csrf.ts';
import { pathTo } from './pages.ts';

export interface Link {
  readonly href: string;
  readonly label: string;
}

export interface Field {
  readonly name: string;
  readonly label: string;
  readonly type?: 'text' | 'email' | 'password' | 'tel';
  readonly autocomplete: string;
  readonly value?: string | undefined;
  readonly hint?: string | undefined;
  readonly isNumeric?: boolean;
}

export interface PageForm {
  readonly button: string;
  readonly fields?: readonly Field[];
  readonly hidden?: Readonly<Record<string, string>>;
  /** An app's address, for a form that does not come back here. */
  readonly action?: string;
}

/** Why a form comes back. */
export interface Setback {
  readonly error?: string | undefined;
  readonly status?: ContentfulStatusCode;
}

export interface FormView extends Setback {
  readonly title: string;
  readonly lead?: string | undefined;
  readonly notice?: string | undefined;
  readonly image?: { readonly src: string; readonly alt: string };
  readonly codes?: readonly string[];
  readonly forms?: readonly PageForm[];
  /** Links that look like buttons. */
  readonly choices?: readonly Link[];
  readonly links?: readonly Link[];
  readonly script?: { readonly text: string; readonly to: string };
}

export const TOO_MANY: Setback = {
  error: 'There were too many attempts. Wait a few minutes, then try again.',
  status: 429,
};

/** Every page that only says something or asks for a few values. */
export function formPage(call: Call, { status = 200, script, forms = [], ...view }: FormView): Response {
  const visit = call.env;
  if (view.error !== undefined) visit.failure = { code: 'IDENTITY_REFUSED', cause: view.error };
  const ownAddress = pathTo(visit, call.req.path.slice('/connect/'.length), visit.query);
  const shown = forms.map(({ button, action = ownAddress, fields = [], hidden = {} }, index) => ({
    button,
    action,
    isOwn: action === ownAddress,
    isPrimary: index === 0,
    hidden: Object.entries(hidden).map(([name, value]) => ({ name, value })),
    fields: fields.map((field, place) => ({
      type: 'text',
      ...field,
      id: `${field.name}-${index}`,
      isFirst: index + place === 0,
      longest: field.type === 'password' ? LONGEST_PASSWORD : LONGEST_USERNAME,
    })),
  }));
  return visit.pages.render(call, 'Form', { ...view, forms: shown, csrf: csrfToken(call) }, { status, script });
}

export function typedIn({ form }: Visit, name: string): string {
  return form.get(name)?.trim() ?? '';
}
