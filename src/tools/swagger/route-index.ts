import { joinPath } from '../../transports/http/http.routes.js';
import type { ReportedEndpoint } from '../report/endpoints.js';
import type { PlacedOperation } from './document.js';

/** An escaped character, a parameter with its pattern and modifier, a bare wildcard, a group's brace. */
const SYNTAX =
  /\\(.)|:(:)|\[(:)\]|[:*](?:"([^"]+)"|([\p{ID_Continue}$]+))(?:\(.*?\)+)?[?*+]?|(\*|\(.*?\)+|(?<=\/)\+)|[{}]/gu;

/** Finds the routes behind an operation by method and path: an operationId can be anything. */
export class RouteIndex {
  private readonly byShape = new Map<string, { template: string; route: ReportedEndpoint }[]>();

  /** @param omitted The global prefix, for a document that leaves it out. */
  constructor(routes: readonly ReportedEndpoint[], omitted = '') {
    const prefix = `${joinPath(omitted)}/`;
    for (const route of routes) {
      const { path } = route;
      const template = toTemplate(`${path}/`.startsWith(prefix) ? path.slice(prefix.length) : path);
      const alike = this.byShape.get(toShape(template)) ?? [];
      alike.push({ template, route });
      this.byShape.set(toShape(template), alike);
    }
  }

  /** More than one where routes differ only by host or by a version that is not in the path. */
  find({ method, path }: PlacedOperation): ReportedEndpoint[] {
    const alike = (this.byShape.get(toShape(joinPath(path))) ?? []).filter(
      ({ route }) => route.method === method || route.method === 'ALL',
    );
    const same = alike.filter(({ template }) => template === joinPath(path));
    return (same.length > 0 ? same : alike).map(({ route }) => route);
  }
}

/** `/posts/:id` as `/posts/{id}`. */
function toTemplate(path: string): string {
  const template = path.replace(SYNTAX, (_, ...groups: (string | undefined)[]) => {
    const [escaped, colon, bracketed, quoted, bare, wildcard] = groups;
    const name = quoted ?? bare ?? (wildcard && 'path');
    return name ? `{${name}}` : (escaped ?? colon ?? bracketed ?? '');
  });
  return joinPath(template);
}

/** Without names, since each major of @nestjs/swagger has its own for a wildcard. */
function toShape(template: string): string {
  return template.replace(/\{[^}]*\}|\*/g, '{}');
}
