import { IsIn, IsInt, Matches, Max, Min } from 'class-validator';
import { type Issue, issues, type Member, projectMembers } from '../database/schema.js';

export class IssueChanges {
  @Matches(/^\P{Control}{1,200}$/u) title?: string;
  @IsIn(issues.status.enumValues) status?: Issue['status'];
  @IsInt() @Min(0) @Max(1e9) cost?: number;
  @IsInt() projectId?: number;
}

export class MemberChanges {
  @IsIn(projectMembers.level.enumValues) level?: Member['level'];
}
