"""The built-in backends. They reach gsmodel through entry points, as any plug-in does."""
