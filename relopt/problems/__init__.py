"""What every problem has, whatever its kind: a schema, modules, operational profiles and limits."""
