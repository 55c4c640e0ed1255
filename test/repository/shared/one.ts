import { leaveTraces } from './helper.js';

leaveTraces();
