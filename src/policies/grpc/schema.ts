import { createRequire } from 'node:module';
import { basename, dirname, resolve } from 'node:path';
import type { Method, Root, Service, Type } from 'protobufjs';
import type { FileRecord } from '../../config/source/file-record.ts';
import { messageOf, quote } from '../../text.ts';

const require = createRequire(import.meta.url);

/** Loaded only for a route that translates JSON. */
export function protobuf(): typeof import('protobufjs') {
  return require('protobufjs');
}

export function protoJson(): typeof import('protobufjs/ext/protojson.js') {
  return require('protobufjs/ext/protojson.js');
}

/** A `google.api.http` annotation. */
export interface HttpRule {
  readonly [verb: string]: unknown;
  readonly body?: string;
  readonly response_body?: string;
  readonly custom?: { readonly kind?: string; readonly path?: string };
  readonly additional_bindings?: HttpRule | readonly HttpRule[];
}

export interface RpcMethod {
  /** `package.Service/Method`. */
  readonly name: string;
  readonly input: Type;
  readonly output: Type;
  readonly streamsRequests: boolean;
  readonly streamsReplies: boolean;
  readonly rule: HttpRule | undefined;
}

/** They only declare annotations, which are read without them. */
const ANNOTATION_FILE =
  /^google\/api\/(annotations|http|client|field_behavior|field_info|resource|routing|visibility)\.proto$|^protoc-gen-openapiv2\//;
const MOST_FILES = 1000;

/** Every method in a `.proto` file and its imports, or in a descriptor set. Throws if they cannot be read. */
export function readMethods(path: string, importPaths: readonly string[], files: FileRecord): RpcMethod[] {
  const bytes = files.bytesOf(path);
  const isSource = /\.proto$/i.test(path);
  const root = isSource ? parseSource(path, importPaths, files) : parseDescriptorSet(bytes);
  root.resolveAll();
  const rules = isSource ? undefined : rulesIn(bytes);
  return servicesIn(root).flatMap((service) =>
    service.methodsArray.map((method): RpcMethod => {
      const name = `${service.fullName.slice(1)}/${method.name}`;
      return {
        name,
        input: method.resolvedRequestType as Type,
        output: method.resolvedResponseType as Type,
        streamsRequests: method.requestStream === true,
        streamsReplies: method.responseStream === true,
        rule: rules === undefined ? ruleOn(method) : rules.get(name),
      };
    }),
  );
}

function servicesIn(namespace: Pick<Root, 'nestedArray'>): Service[] {
  return namespace.nestedArray.flatMap((child) =>
    child instanceof protobuf().Service ? [child] : 'nestedArray' in child ? servicesIn(child as Root) : [],
  );
}

function ruleOn({ parsedOptions }: Method): HttpRule | undefined {
  const rules = ((parsedOptions ?? []) as Record<string, HttpRule | undefined>[]).flatMap(
    (option) => option['(google.api.http)'] ?? option['(.google.api.http)'] ?? [],
  );
  return rules.length === 0 ? undefined : Object.assign({}, ...rules);
}

function parseSource(first: string, importPaths: readonly string[], files: FileRecord): Root {
  const { Root, parse, common } = protobuf();
  const root = new Root();
  const seen = new Set<string>();
  const isNew = (name: string): boolean => !seen.has(name) && seen.add(name).size > 0;

  function addFile(path: string): void {
    if (!isNew(path)) return;
    if (seen.size - 1 > MOST_FILES) throw new Error(`it imports over ${MOST_FILES} files`);
    const source = files
      .bytesOf(path)
      .toString()
      .replace(/^\ufeff/, '');
    let imports: string[] | undefined;
    try {
      ({ imports } = parse(source, root));
    } catch (error) {
      throw new Error(`${basename(path)}: ${messageOf(error)}`);
    }
    for (const name of imports ?? []) addImport(name, dirname(path));
  }

  function addImport(name: string, folder: string): void {
    if (ANNOTATION_FILE.test(name)) return;
    const bundled =
      name === 'google/protobuf/descriptor.proto'
        ? require('protobufjs/google/protobuf/descriptor.json')
        : common.get(name);
    if (bundled) {
      if (isNew(name)) root.addJSON(bundled.nested);
      return;
    }
    const path = [...importPaths, dirname(first), folder]
      .map((start) => resolve(start, name))
      .find((candidate) => files.has(candidate));
    if (path === undefined) throw new Error(`its import ${quote(name)} is in none of ImportPaths`);
    addFile(path);
  }

  addFile(first);
  return root;
}

function parseDescriptorSet(bytes: Buffer): Root {
  require('protobufjs/ext/descriptor.js');
  return (protobuf().Root as unknown as { fromDescriptor(bytes: Buffer): Root }).fromDescriptor(bytes);
}

// The library drops extensions from a descriptor's options, so the same bytes are read again by the way to this one.
const WAY_TO_THE_RULES = `syntax = "proto3";
  message Set { repeated File files = 1; }
  message File { string package = 2; repeated Service services = 6; }
  message Service { string name = 1; repeated Method methods = 2; }
  message Method { string name = 1; Options options = 4; }
  message Options { Rule http = 72295728; }
  message Custom { string kind = 1; string path = 2; }
  message Rule {
    string get = 2; string put = 3; string post = 4; string delete = 5; string patch = 6; string body = 7;
    Custom custom = 8; repeated Rule additional_bindings = 11; string response_body = 12;
  }`;

function rulesIn(bytes: Buffer): Map<string, HttpRule | undefined> {
  const set = protobuf().parse(WAY_TO_THE_RULES, { keepCase: true }).root.lookupType('Set');
  const { files } = set.toObject(set.decode(bytes), { arrays: true }) as {
    files: {
      package?: string;
      services: { name: string; methods: { name: string; options?: { http?: HttpRule } }[] }[];
    }[];
  };
  const entries = files.flatMap((file) =>
    file.services.flatMap((service) =>
      service.methods.map(
        ({ name, options }) =>
          [`${file.package ? `${file.package}.` : ''}${service.name}/${name}`, options?.http] as const,
      ),
    ),
  );
  return new Map(entries);
}
