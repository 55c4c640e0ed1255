import { BROKER_WIRES } from '../../harness/rpc.js';
import { expectSameDecisionsOn } from '../../harness/same-decisions-rpc.js';

BROKER_WIRES.forEach(expectSameDecisionsOn);
