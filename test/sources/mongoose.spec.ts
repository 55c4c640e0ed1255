import { mongooseCases } from './mongoose-cases.js';
import { withMingo } from './policies/backends/mongoose.js';
import { WORLDS } from './worlds.js';

describe('toMongoose, on mingo', () => mongooseCases(withMingo(), WORLDS.few));
