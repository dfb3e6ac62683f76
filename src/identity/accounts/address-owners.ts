import type { Services } from '../context.ts';

export async function isAddressTaken({ users, accounts }: Services, email: string, except?: string): Promise<boolean> {
  const owners = [...(await accounts.withEmail(email)), (await users.named(email))?.id];
  return owners.some((id) => id !== undefined && id !== except);
}
