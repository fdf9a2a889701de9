export { type InstallOptions, install } from "./install.ts";
export { assertSchemaCurrent, SchemaMismatchError } from "./state.ts";
