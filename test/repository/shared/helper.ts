import { jest } from '@jest/globals';
import { Logger } from '@nestjs/common';
import { AuthzModule } from 'nestjs-authz';

/** Each of two specs calls this. What it leaves behind must not reach the other. */
export function leaveTraces(): void {
  const loads = [Logger, AuthzModule, leaveTraces].map((loaded: any) => {
    return (loaded.specs = (loaded.specs ?? 0) + 1);
  });
  let hooksRun = 0;
  beforeEach(() => {
    hooksRun++;
    process.env.HOOKS = `${process.env.HOOKS ?? ''}x`;
  });

  it(`has seen Nest, src and this helper in ${loads.join(', ')} specs`, () => {
    expect([hooksRun, process.env.HOOKS]).toEqual([1, 'x']);
    expect(jest.isMockFunction(Date.now)).toBe(false);
    jest.spyOn(Date, 'now');
  });

  it('fails', () => expect(1).toBe(2));
}
