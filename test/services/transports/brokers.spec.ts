import { describeWire } from '../../harness/rpc-suite.js';
import { BROKER_WIRES } from '../../harness/rpc.js';

for (const wire of BROKER_WIRES) describeWire(wire);
