import type { TestProject } from "vitest/node";
import { startTestServer } from "./server.ts";

declare module "vitest" {
  interface ProvidedContext {
    templateUrl: string;
    superuserUrl: string;
  }
}

/** One server for the whole run. Its installed database is the template that tests clone. */
export default async function setup(project: TestProject) {
  const server = await startTestServer();
  project.provide("templateUrl", server.databaseUrl);
  project.provide("superuserUrl", server.superuserUrl);
  return server.destroy;
}
