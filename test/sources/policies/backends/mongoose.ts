import { Query } from 'mingo';
import mongoose, { type Mongoose } from 'mongoose';

/** A Mongoose, and what runs its filters. */
export interface Mongo {
  mongoose: Mongoose;
  /** Replaces every document. They are stored as they are, with no casting. */
  fill(model: any, documents: object[]): Promise<void>;
  /** What `find` picks, whose filter Mongoose casts, and then what each other way to query picks. */
  find(model: any, filter: object, options?: object): Promise<any[][]>;
}

/** With no server: mingo applies the filter that Mongoose would send. */
export function withMingo(): Mongo {
  const stored = new Map<unknown, any[]>();
  return {
    // The specs of one worker share the default instance, and with it the names of their models.
    mongoose: new mongoose.Mongoose(),
    async fill(model, documents) {
      stored.set(
        model,
        documents.map((one) => ({ _id: new mongoose.Types.ObjectId(), ...one })),
      );
    },
    async find(model, filter, options = {}) {
      const run = (sent: any) => stored.get(model)!.filter((one) => new Query(sent).test(one));
      // A `$match` is sent as it is.
      const matched = run(filter);
      const query = model.find(filter).setOptions(options);
      // What `exec` does to the filter before it goes to the driver.
      query._castConditions();
      if (query.error()) throw query.error();
      return [run(query.getFilter()), matched];
    },
  };
}

/** On the server that this Mongoose is connected to. */
export function withServer(mongoose: Mongoose): Mongo {
  let turn = 0;
  return {
    mongoose,
    async fill({ collection }, documents) {
      await collection.deleteMany({});
      await collection.insertMany(documents.map((one) => ({ ...one })));
    },
    async find(model, filter, options = {}) {
      const matched = await model.aggregate([{ $match: filter }]);
      const found = await model.find(filter, null, options).lean();
      await model.updateMany(filter, { mark: ++turn }, options);
      return [found, matched, await model.find({ mark: turn }).lean()];
    },
  };
}

/** The model of the docs, with every related row embedded. */
export function docsOf({ mongoose }: Mongo): { schema: object } {
  const { Schema } = mongoose;
  function treeOf(fields: object): any {
    const shared = { id: Number, orgId: Number, label: String, locked: Boolean };
    const schema: any = new Schema({ ...shared, ...fields }, { strictQuery: true });
    return schema.add({ parent: schema, children: [schema] });
  }
  const schema = treeOf({
    ...{ authorId: Number, big: String, level: Number, score: Number, due: Date, mark: Number },
    folder: treeOf({}),
    members: [new Schema({ userId: Number, role: String })],
  });
  return mongoose.model('Doc', schema);
}

/** An object as one document, in which the relations past this depth are absent. */
export function embed(object: any, depth: number): any {
  const fields = Object.entries(object).flatMap(([name, value]) => {
    if (value === null || typeof value !== 'object' || value instanceof Date)
      return [[name, value]];
    if (depth === 0) return [];
    const inner = (one: unknown) => embed(one, depth - 1);
    return [[name, Array.isArray(value) ? value.map(inner) : inner(value)]];
  });
  return Object.fromEntries(fields);
}
