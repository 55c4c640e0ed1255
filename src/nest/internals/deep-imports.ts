// The parts of `@nestjs/core` that it does not export from its index. No file outside this folder
// imports such a path, so a version of Nest that moves one is mended here.

export { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
export { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
export type { InstanceWrapper } from '@nestjs/core/injector/instance-wrapper.js';
export type { Module } from '@nestjs/core/injector/module.js';
export { RoutePathFactory } from '@nestjs/core/router/route-path-factory.js';
