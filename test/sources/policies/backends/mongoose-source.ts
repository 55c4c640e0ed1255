import type { Connection } from 'mongoose';
import { mongooseSource } from 'nestjs-authz/mongoose';
import type { StoredBackend } from '../stored-proof.js';

/**
 * The tables of the proof as collections. With `refs` a relation is a field with a `ref`, and a null
 * is left out of the document. With `virtuals` it is a virtual beside its key, and a null is stored.
 */
export function mongooseBackend(connection: Connection, style: 'refs' | 'virtuals'): StoredBackend {
  const { Schema } = (connection as any).base;
  const [Doc, Folder, Member] = ['Doc', 'Folder', 'Member'].map((name) => `${style}${name}`) as [
    string,
    string,
    string,
  ];
  // The models of the other style are so alike that a plain doc would be taken for one of theirs.
  connection.deleteModel(/^(refs|virtuals)/);
  const key = (name: string) => (style === 'refs' ? name : `${name}Id`);

  function schemaOf(fields: object, toOne: object, toMany: Record<string, [string, string]>) {
    const options = { strictQuery: true, toJSON: { virtuals: true } };
    const schema = new Schema(fields, options);
    for (const [name, ref] of Object.entries(toOne)) {
      schema.add({ [key(name)]: { type: Number, ...(style === 'refs' && { ref }) } });
      if (style === 'virtuals')
        schema.virtual(name, { ref, localField: key(name), foreignField: '_id', justOne: true });
    }
    for (const [name, [ref, back]] of Object.entries(toMany))
      schema.virtual(name, { ref, localField: '_id', foreignField: key(back) });
    return schema;
  }
  const shared = { _id: Number, orgId: Number, label: String, locked: Boolean };
  const models: Record<string, any> = {
    folder: connection.model(
      Folder,
      schemaOf(
        { ...shared, deletedAt: String },
        { parent: Folder },
        { children: [Folder, 'parent'] },
      ),
    ),
    doc: connection.model(
      Doc,
      schemaOf(
        { ...shared, authorId: Number, mark: Number },
        { parent: Doc, folder: Folder },
        { children: [Doc, 'parent'], members: [Member, 'doc'] },
      ),
    ),
    member: connection.model(
      Member,
      schemaOf({ userId: Number, role: String, deletedAt: String }, { doc: Doc }, {}),
    ),
  };
  const docs = models.doc;

  function toDocument({ id, ...row }: any) {
    const fields = Object.entries({ ...(id && { _id: id }), ...row })
      .filter(([, value]) => style === 'virtuals' || value !== null)
      .map(([name, value]) => [
        name.replace(/^(parent|folder|doc)Id$/, (_, one) => key(one)),
        value,
      ]);
    return Object.fromEntries(fields);
  }

  function adapt(value: any): any {
    if (Array.isArray(value)) return value.map(adapt);
    if (value?.constructor !== Object) return value;
    const fields = Object.entries(value).map(([name, inner]) => [name, adapt(inner)]);
    return { _id: value.id, id: value._id, ...Object.fromEntries(fields) };
  }

  const RELATIONS = 'parent folder children members';
  return {
    name: `mongoose-${style}`,
    source: (name, key, more) => mongooseSource<any>(models[name], { key, ...more }),
    adapt,
    async fill(rows) {
      for (const [table, list] of Object.entries(rows)) {
        const { collection } = models[table.slice(0, -1)];
        await collection.deleteMany({});
        await collection.insertMany(list.map(toDocument));
      }
    },
    ways: {
      hydrated: () => docs.find(),
      populated: () => docs.find().populate(RELATIONS),
      'populated and lean': () => docs.find().populate(RELATIONS).lean(),
      'populated with a match': () =>
        docs.find().populate([
          { path: 'parent folder children', match: { locked: true } },
          { path: 'members', match: { role: 'owner' } },
        ]),
      'some fields': () =>
        docs
          .find()
          .select(`mark ${key('folder')}`)
          .populate({ path: 'folder', select: 'label locked' }),
    },
    find: async (filter) => [
      (await docs.aggregate([{ $match: filter }])).map(adapt),
      await docs.find(filter).setOptions({ sanitizeFilter: true }),
    ],
  };
}
