import type { Field, Type } from 'protobufjs';
import { FailureError } from '../../gateway/failure.ts';
import { isObject } from '../../json.ts';
import { messageOf, quote } from '../../text.ts';
import { protoJson } from './schema.ts';

export type Json = Record<string, unknown>;

/** The fields that `a.b.c` goes through. */
export type FieldPath = readonly Field[];

const DEEPEST_PATH = 16;

function messageTypeOf({ resolvedType }: Field): Type | undefined {
  return resolvedType !== null && 'fieldsArray' in resolvedType ? resolvedType : undefined;
}

/** A well-known type has a JSON form of its own, with no fields to go into. */
function innerTypeOf(field: Field): Type | undefined {
  const type = messageTypeOf(field);
  return field.map || type?.fullName.startsWith('.google.protobuf.') ? undefined : type;
}

function namesOf(field: Field): string[] {
  return [field.jsonName, field.protoName, field.name].filter((name) => name !== undefined);
}

/** A field goes by its name in the `.proto` file and by its JSON name. */
export function fieldPathIn(type: Type, written: string): FieldPath | undefined {
  const path: Field[] = [];
  let within: Type | undefined = type;
  for (const name of written.split('.', DEEPEST_PATH)) {
    const field: Field | undefined = within?.fieldsArray.find((candidate) => namesOf(candidate).includes(name));
    if (field === undefined) return undefined;
    path.push(field);
    within = field.repeated ? undefined : innerTypeOf(field);
  }
  return path;
}

/** Puts `value` into the JSON of a message, in place of whatever stands there under any of the field's names. */
export function put(json: Json, [field, ...rest]: FieldPath, value: unknown): void {
  const names = namesOf(field as Field);
  const earlier = names.filter((name) => Object.hasOwn(json, name)).map((name) => json[name])[0];
  for (const name of names) delete json[name];
  const inner = rest.length === 0 ? value : isObject(earlier) ? earlier : {};
  Object.defineProperty(json, names[0] as string, { value: inner, enumerable: true, configurable: true });
  if (rest.length > 0) put(inner as Json, rest, value);
}

/** The JSON that texts from a path or query stand for. Numbers may stay text in proto3's JSON. */
export function jsonOfTexts(field: Field, texts: readonly string[]): unknown {
  const isFlag = field.type === 'bool' || messageTypeOf(field)?.fullName === '.google.protobuf.BoolValue';
  const isEnum = field.resolvedType !== null && messageTypeOf(field) === undefined;
  const values = texts.map((text) =>
    isFlag && /^(true|false)$/i.test(text) ? /^t/i.test(text) : isEnum && /^-?\d+$/.test(text) ? Number(text) : text,
  );
  return field.repeated || values.length > 1 ? values : values[0];
}

/** Throws a `MESSAGE_INVALID` that names the field, and never quotes its value. */
export function encodeMessage(type: Type, json: unknown): Uint8Array {
  try {
    return type.encode(protoJson().fromJson(type, json)).finish();
  } catch (error) {
    const path = faultyPath(type, json, 0).join('.');
    const reason = /^\.[\w.]+: ([\w ()]+)/.exec(messageOf(error))?.[1]?.trim() ?? 'invalid value';
    throw new FailureError(
      'MESSAGE_INVALID',
      `${path === '' ? 'The body' : `The field ${quote(path)}`} does not fit ${type.fullName.slice(1)}: ${reason}.`,
    );
  }
}

/** The library's errors name a type or nothing, so each field is tried on its own. */
function faultyPath(type: Type, json: unknown, depth: number): string[] {
  const fails = (within: Type, part: unknown): boolean => {
    try {
      protoJson().fromJson(within, part);
      return false;
    } catch {
      return true;
    }
  };
  const [key, value] =
    (isObject(json) && depth < 8 && Object.entries(json).find(([name, part]) => fails(type, { [name]: part }))) || [];
  if (key === undefined) return [];
  const [field] = fieldPathIn(type, key) ?? [];
  const inner = field && innerTypeOf(field);
  if (inner === undefined) return [key];
  const index = Array.isArray(value) && field?.repeated ? value.findIndex((item) => fails(inner, item)) : -1;
  return [
    index < 0 ? key : `${key}[${index}]`,
    ...faultyPath(inner, index < 0 ? value : (value as unknown[])[index], depth + 1),
  ];
}
